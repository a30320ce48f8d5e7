"""Reads a report without a browser."""

import base64
import gzip
import html
import json
import re

from tests.writers.plans import write


class Report:
    """`text` is what the page says, and `figures` its charts by title."""

    def __init__(self, sources, folder):
        write(sources, folder, "report")
        page = (folder / "report.html").read_text("utf-8")
        body, _, scripts = page[page.index("<main>") :].partition("</main>")
        self.text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
        self.data = json.loads(gzip.decompress(base64.b64decode(re.search(r">([^<]+)</script>", scripts)[1])))
        charts = re.findall(r'aria-label="([^"]*)" data-figure="(\d+)"', body)
        self.figures = {html.unescape(title): self.data[int(number)] for title, number in charts}

    def traces(self, title):
        return {trace.get("name"): trace for trace in self.figures[title]["data"]}
