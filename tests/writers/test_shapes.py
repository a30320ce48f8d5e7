"""Slanted walls, against sampling and against contacts drawn by hand."""

import numpy as np
import pytest

from stopeplan.blockmodel.shapes import Shapes
from stopeplan.v1.plan_pb2 import Stope


def prism(walls, along=(0, 10), z=(0, 10), strike="x"):
    sides = dict(zip("xy" if strike == "x" else "yx", (along, (min(walls), max(walls))), strict=True)) | {
        "z": z
    }
    bounds = {
        f"{axis}_{end}": at for axis in sides for end, at in zip(("min", "max"), sides[axis], strict=True)
    }
    names = ("floor_min", "floor_max", "roof_min", "roof_max")
    return Stope(strike=strike, **bounds, **dict(zip(names, walls, strict=True)))


@pytest.mark.parametrize("strike", "xy")
@pytest.mark.parametrize("walls", [(0, 4, 5, 11), (6, 9, 1, 3), (4, 6, 0, 10), (2, 7, 2, 9)])
def test_a_blocks_share_equals_that_of_points_sampled_in_it(walls, strike):
    rng = np.random.default_rng(1)
    low = rng.uniform(-3, 9, (60, 3))
    high = low + rng.uniform(1, 6, low.shape)
    x, y, z = (low + rng.random((20_000, *low.shape)) * (high - low)).T
    along, across = (x, y) if strike == "x" else (y, x)
    between = (np.interp(z, (0, 10), walls[::2]) < across) & (across < np.interp(z, (0, 10), walls[1::2]))
    sampled = (between & (abs(along - 5) < 5) & (abs(z - 5) < 5)).mean(axis=1)
    assert ((sampled > 0.05) & (sampled < 0.95)).sum() > 15
    assert Shapes.of([prism(walls, strike=strike)]).share(0, low, high) == pytest.approx(sampled, abs=0.015)


@pytest.mark.parametrize("strike", "xy")
@pytest.mark.parametrize(
    ("walls", "place", "contact"),
    [
        ((4, 8, 10, 14), {}, 2),  # wall to wall
        ((5, 8, 11, 14), {}, None),  # a pillar between, though the bounding boxes overlap
        ((4, 8, 12, 14), {}, 1),  # leaning apart from one line on the floor
        ((5, 8, 9, 14), {}, 3),  # crossing near the roof
        ((3, 5, 12, 14), {"along": (10, 20)}, 2),  # end to end
        ((4, 8, 10, 14), {"along": (10, 20)}, 1),
        ((4, 8, 12, 14), {"along": (10, 20)}, 0),
        ((9, 12, 0, 4), {"z": (10, 20)}, 2),  # on its roof
        ((10, 12, 0, 4), {"z": (10, 20)}, 1),
        ((0, 5, 6, 10), {"z": (10, 20)}, None),  # over it, but not on it
    ],
)
def test_how_two_stopes_meet(walls, place, contact, strike):
    pair = [prism((0, 4, 6, 10), strike=strike), prism(walls, strike=strike, **place)]
    for stopes in (pair, pair[::-1]):
        assert Shapes.of(stopes).contacts()[1].tolist() == ([] if contact is None else [contact])
