"""The docs keep up with the source."""

import ast
import re
from pathlib import Path

import grpc

ROOT = Path(__file__).parent.parent
SOURCES = ("adapters", "services", "clients/python", "proto/stopeplan/api")


def raised_reasons():
    for file in (file for folder in SOURCES for file in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("Error"):
                for given in [*node.args[1:2], *(key.value for key in node.keywords if key.arg == "reason")]:
                    if isinstance(given, ast.Constant) and re.fullmatch("[A-Z_]+", str(given.value)):
                        yield given.value


def test_the_api_guide_lists_exactly_the_reasons_that_are_raised():
    errors = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("\n## Errors\n")[1].split("\n## ")[0]
    listed = set(re.findall("`([A-Z_]+)`", errors))
    codes = {code.name for code in grpc.StatusCode}
    assert set(raised_reasons()) - codes == listed - codes != set()
