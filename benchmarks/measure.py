"""Runs a command under a time and memory cap, and measures it."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Measured:
    """`megabytes` is the peak of the resident memory of the command and all its children together."""

    seconds: float
    megabytes: float
    status: int | None
    output: str
    capped: str = ""


def measure(command: list[str], seconds: float = 3600, megabytes: float = 8000) -> Measured:
    with tempfile.TemporaryFile("w+") as output:
        began, peak, capped = time.monotonic(), 0.0, ""
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family) / 1e6)
                capped = (
                    "memory cap" if peak > megabytes else "time cap" * (time.monotonic() - began > seconds)
                )
                for member in family if capped else ():
                    member.kill()
            time.sleep(0.1)
        output.seek(0)
        return Measured(time.monotonic() - began, peak, process.returncode, output.read(), capped)


def run_study(study: Path, settings: list[str]) -> tuple[dict, Measured]:
    """`stopeplan run`, as a planner would type it. Gives its summary.json."""
    with tempfile.TemporaryDirectory() as out:
        options = [part for setting in settings for part in ("--set", setting)]
        run = measure(
            [sys.executable, "-m", "stopeplan", "run", str(study), "--out", out, "--quiet", *options]
        )
        if run.status not in (0, 3):
            sys.exit(f"{study.name} failed:\n{run.output}")
        return json.loads((Path(out) / "summary.json").read_text("utf-8")), run


def row(*cells: object) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names: str) -> None:
    row(*names)
    print("|" + "---|" * len(names))


def percent(share: float | None, digits: int = 3) -> str:
    return "" if share is None else f"{100 * share:.{digits}f}%"
