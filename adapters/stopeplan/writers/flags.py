"""The input model's rows, each with the stope that takes it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stopeplan.blockmodel.boxes import TOLERANCE
from stopeplan.writers.solids import bounds
from stopeplan.writers.source import ExportSource
from stopeplan.writers.text import distinct_names

Corners = NDArray[np.float64]

# Rows taken at a time, which bounds the memory for their pieces.
_BATCH = 500_000


def flagged_rows(source: ExportSource) -> pd.DataFrame:
    """Appends `stope_id`, `period` and `mined_share`, each with a suffix if the input has that name."""
    model = source.model()
    assert model is not None
    rows = model.rows()
    owner, share = owners(*model.row_boxes(), *bounds(source.stopes))
    flags = [
        pd.Categorical.from_codes(owner, pd.Index(source.stopes["stope_id"])),
        source.stopes["period"].array.take(owner, allow_fill=True),
        share,
    ]
    names = distinct_names(["stope_id", "period", "mined_share"], r"\W", 24, taken=map(str, rows.columns))
    return rows.assign(**dict(zip(names, flags, strict=True)))


def owners(
    low: Corners, high: Corners, stope_low: Corners, stope_high: Corners
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each block: the stope that takes most of it, or -1, and the share that all stopes take."""
    # The stopes' faces cut space into cells that are each in one stope or in none.
    edges = [np.unique([*stope_low[:, a], *stope_high[:, a], -np.inf, np.inf]) for a in range(3)]
    cells = np.full([len(along) - 1 for along in edges], -1, np.int32)
    for stope, box in enumerate(np.stack([stope_low, stope_high], axis=2)):
        cells[tuple(slice(*np.searchsorted(edges[a], box[a])) for a in range(3))] = stope

    owner, mined = np.full(len(low), -1, np.intp), np.zeros(len(low))
    for start in range(0, len(low), _BATCH):
        block, cell, share = _pieces(low[start : start + _BATCH], high[start : start + _BATCH], edges)
        pieces = pd.DataFrame({"block": block + start, "stope": cells[cell], "share": share})
        taken = pieces[pieces["stope"] >= 0].groupby(["block", "stope"], as_index=False).sum()
        np.add.at(mined, taken["block"].to_numpy(), taken["share"].to_numpy())
        most = taken.sort_values("share", ascending=False, kind="stable").drop_duplicates("block")
        owner[most["block"]] = most["stope"]
    return owner, mined.round(12)


def _pieces(
    low: Corners, high: Corners, edges: list[NDArray[np.float64]]
) -> tuple[NDArray[np.intp], tuple[NDArray[np.intp], ...], NDArray[np.float64]]:
    """Cuts blocks at the edges. For each piece: its block, its cell, and its share of the block."""
    block, share = np.arange(len(low)), np.ones(len(low))
    cell: list[NDArray[np.intp]] = []
    for axis, along in enumerate(edges):
        start, end = low[block, axis], high[block, axis]
        # Coordinates come rounded, so a sliver over an edge stays with the rest of its block.
        sliver = np.minimum(TOLERANCE, (end - start) / 4)
        first = np.searchsorted(along, start + sliver, "right") - 1
        count = np.maximum(np.searchsorted(along, end - sliver, "left") - first, 1)
        whole = np.arange(len(block)).repeat(count)
        step = np.arange(len(whole)) - (count.cumsum() - count)[whole]
        index = first[whole] + step
        bottom = np.where(step == 0, start[whole], along[index])
        top = np.where(step == count[whole] - 1, end[whole], along[index + 1])
        block, share = block[whole], share[whole] * (top - bottom) / (end - start)[whole]
        cell = [*(earlier[whole] for earlier in cell), index]
    return block, tuple(cell), share


def text_column(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's place among the column's distinct texts. The last text is empty, for a missing cell."""
    codes, texts = pd.factorize(column)
    return np.where(codes < 0, len(texts), codes), [*map(str, texts), ""]
