"""Checks that imports run one way. import-linter reads one folder, so the four are joined as in the wheel."""

import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from importlinter.cli import lint_imports

PROJECT = Path(__file__).parents[1] / "pyproject.toml"

if __name__ == "__main__":
    wheel = tomllib.loads(PROJECT.read_text("utf-8"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    with tempfile.TemporaryDirectory() as folder:
        for source in wheel["only-include"]:
            shutil.copytree(PROJECT.parent / source, Path(folder, "stopeplan"), dirs_exist_ok=True)
        sys.path.insert(0, folder)
        sys.exit(lint_imports(str(PROJECT), no_cache=True))
