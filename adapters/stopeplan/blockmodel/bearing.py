"""Finds how a model is turned about the vertical, from its centroids alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stopeplan.blockmodel.grid import Floats, Frame, triple
from stopeplan.blockmodel.lattice import Survey, inliers, neat, reaches

Sizes = Sequence[float | None]

# Fewer points than this, seen from above, fit some turned lattice by chance.
_FEWEST = 6


def misfit(survey: Survey, frame: Frame, sizes: Sizes) -> float:
    """The share of centroids that lie off the lattice in plan, along the axes of `frame`."""
    turned = _turned(survey, frame)
    off = np.zeros(len(turned.wide), bool)
    for axis in range(2):
        if lattice := turned.lattice(axis, sizes[axis]):
            off |= lattice.off(turned.wide[:, axis])
    return float(off.mean())


def infer_rotation(survey: Survey, sizes: Sizes) -> float:
    """Degrees clockwise; 0 unless some angle plainly fits better.

    Centroids tell the angle only to a quarter turn. It is the least, unless unequal sizes say otherwise.
    """
    unturned = misfit(survey, Frame(), sizes)
    best, least = 0.0, unturned
    for rough, anchor in _directions(survey) if unturned else []:
        rotation = _refined(survey, _upright(survey, rough, sizes), anchor, sizes)
        off = misfit(survey, Frame(rotation, triple(anchor)), sizes)
        # Sub-blocks of one size need not all share a lattice, so with sizes a fair share is enough.
        merged = sizes[0] is not None and len(survey.wide) > 100 and 1 - off > max(0.2, 5 * (1 - unturned))
        if off < least and (off < min(0.25, unturned / 2) or merged):
            best, least = rotation, off
        if not least:
            break
    return best or _upright(survey, 0.0, sizes)


def lean(survey: Survey, height: float) -> float:
    """Degrees from the vertical at which blocks of this height stand on one another; 0 if in doubt."""
    distances, others = KDTree(survey.core).query(survey.core, k=list(range(2, 28)))
    slack = 0.002 * height + 4 * float(survey.precision.max())
    block, rank = np.nonzero(np.abs(distances - height) <= slack)
    steps = survey.core[np.asarray(others)[block, rank]] - survey.core[block]
    aside, up = np.hypot(steps[:, 0], steps[:, 1]), steps[:, 2]
    upright, leaning = (up > aside) & (aside <= slack), (up > aside) & (aside > slack)
    if leaning.sum() < max(10, 0.3 * len(survey.core), 5 * upright.sum()):
        return 0.0
    return float(np.degrees(np.median(np.arctan2(aside, up)[leaning])))


def with_whole_metres(survey: Survey) -> Survey:
    """Turned centroids are not whole numbers unless they were rounded."""
    whole = (survey.wide[:, :2] == survey.wide[:, :2].round()).all()
    return replace(survey, precision=np.maximum(survey.precision, [0.5, 0.5, 0])) if whole else survey


def _turned(survey: Survey, frame: Frame) -> Survey:
    return (with_whole_metres(survey) if frame.rotation % 90 else survey).turned(frame)


def _directions(survey: Survey) -> list[tuple[float, Floats]]:
    """The commonest directions between neighbours in plan, each with a centroid that has such a neighbour."""
    _, distinct = np.unique(survey.core[:, :2].round(1), axis=0, return_index=True)
    points = survey.core[distinct]
    if len(points) < _FEWEST:
        return []
    neighbours = KDTree(points[:, :2]).query(points[:, :2], k=[2, 3, 4])[1]
    steps = (points[neighbours] - points[:, None]).reshape(-1, 3)
    # Four times the angle is the same for all four directions of a lattice.
    turns = np.exp(-4j * np.arctan2(steps[:, 1], steps[:, 0]))
    starts = np.repeat(points, 3, axis=0)
    found: list[tuple[float, Floats]] = []
    while len(turns) and len(found) < 4:
        counts, edges = np.histogram(np.angle(turns), 90, (-np.pi, np.pi))
        alike = np.abs(np.angle(turns * np.exp(-1j * (edges[counts.argmax()] + np.pi / 90)))) < 0.45
        middle = np.abs(starts[alike] - np.median(starts[alike], axis=0)).sum(axis=1).argmin()
        found.append((float(np.degrees(np.angle(turns[alike].mean())) / 4), starts[alike][middle]))
        turns, starts = turns[~alike], starts[~alike]
    return found


def _upright(survey: Survey, rotation: float, sizes: Sizes) -> float:
    """A quarter turn more, where the file's x size is the spacing along y and the other way about."""
    along_x, along_y = sizes[:2]
    if along_x is None or along_y is None or abs(along_x / along_y - 1) < 0.05:
        return rotation
    turned = _turned(survey, Frame(rotation))
    gaps = [turned.gaps(0), turned.gaps(1)]

    def touching(first: float, second: float) -> list[int]:
        return [int((np.abs(gaps[a] / size - 1) < 0.02).sum()) for a, size in enumerate((first, second))]

    swapped = touching(along_y, along_x)
    if min(swapped) and sum(swapped) > 2 * sum(touching(along_x, along_y)):
        return rotation - 90 if rotation > 0 else rotation + 90
    return rotation


def _refined(survey: Survey, rotation: float, anchor: Floats, sizes: Sizes) -> float:
    """Fits angle, sizes and offset by least squares, outwards from the anchor."""
    turned = _turned(survey, Frame(rotation, triple(anchor)))
    spacings = [sizes[axis] or (turned.spacing(axis) or [None])[0] for axis in range(2)]
    known = [spacing for spacing in spacings if spacing]
    if not known:
        return 0.0
    size, offset = np.array([spacing or known[0] for spacing in spacings]), np.zeros(2)
    points = np.concatenate([survey.core, survey.wide]) - anchor
    away, slack = np.hypot(points[:, 0], points[:, 1]), 0.0
    for reach in reaches(float(away.max() / size.max())):
        near = Frame(rotation).to_model(points[away <= reach * size.max()])[:, :2] - offset
        misses = near - np.rint(near / size) * size
        good = inliers(np.hypot(*misses.T), float(size.min()), float(turned.precision[:2].max()))
        if good.sum() < 3:
            continue
        (u, v), one, nil = near[good].T, np.ones(good.sum()), np.zeros(good.sum())
        terms = np.concatenate(
            [np.column_stack([one, nil, u, nil, v]), np.column_stack([nil, one, nil, v, -u])]
        )
        fit = np.linalg.lstsq(terms, misses[good].T.ravel())[0]
        offset, size = offset + fit[:2], size * (1 + np.clip(fit[2:4], -0.2, 0.2))
        rotation += float(np.degrees(fit[4]))
        scatter = np.std(misses[good].T.ravel() - terms @ fit)
        slack = float(np.degrees(max(0.5 * scatter, 1e-8) / max(np.hypot(u.std(), v.std()), 1e-3)))
    return neat(rotation, slack)
