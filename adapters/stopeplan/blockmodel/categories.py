"""A column of text or of whole numbers, read as a code for each block: a rock type, a domain or a flag."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel.columns import Column, Text, is_missing

# Beyond this a column is a grade or an id.
MOST_LABELS = 1000
_YES = {"y", "yes", "true", "t", "x"}
_NO = {"n", "no", "false", "f", "-"}


@dataclass(frozen=True)
class Categories:
    """`codes` holds, for each row or each cell, a place in `labels`, or -1 where there is no label."""

    labels: Sequence[str]
    codes: NDArray[np.int32]
    notices: Sequence[str] = ()

    @staticmethod
    def of(column: Column, missing_codes: Sequence[float]) -> "Categories":
        """Labels are sorted. A number is spelled in its shortest form: `2`, not `2.0`."""
        if isinstance(column, Text):
            used = np.unique(column.codes[column.codes >= 0]).tolist()
            labels = sorted({column.labels[code] for code in used} - {""})
            place = {label: code for code, label in enumerate(labels)}
            recoded = [place.get(label, -1) for label in (*column.labels, "")]
            return Categories(labels, np.array(recoded, np.int32)[column.codes])
        known = ~is_missing(column, missing_codes)
        codes = np.full(len(column), -1, np.int32)
        numbers, codes[known] = np.unique(column[known], return_inverse=True)
        return Categories([f"{number + 0.0:.15g}" for number in numbers[: MOST_LABELS + 1]], codes)

    def find(self, wanted: str) -> list[int]:
        """The places of a label: as spelled, else in any letter case, else as the same number."""
        wanted = wanted.strip()
        for form in (str, str.casefold, _as_number):
            if found := [code for code, label in enumerate(self.labels) if form(label) == form(wanted)]:
                return found
        return []


def is_set(label: str) -> bool | None:
    """What a flag's label says; None for one that is neither a yes nor a no."""
    if isinstance(number := _as_number(label), float):
        return number != 0
    return True if label.casefold() in _YES else False if label.casefold() in _NO else None


def _as_number(label: str) -> float | str:
    try:
        number = float(label)
    except ValueError:
        return label
    return number if np.isfinite(number) else label
