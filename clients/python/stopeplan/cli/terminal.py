"""Results go to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Collection, Sequence


def show(text: str) -> None:
    print(printable(text), flush=True)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show_json(value: object, *, one_line: bool = False) -> None:
    print(json.dumps(value, indent=None if one_line else 2), flush=True)


def printable(text: str) -> str:
    """Names from a file or a server must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def table(rows: Sequence[Sequence[str]], left: Collection[int] = (0,)) -> str:
    """Columns lined up, to the right but for those in `left`. A number is never cut to fit."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index in left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
