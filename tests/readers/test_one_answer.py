"""Every dialect and format gives the same blocks, and the same stopes at the same place in the world."""

import numpy as np
import pytest

from stopeplan.api.tables import BOUNDS
from stopeplan.blockmodel import BlockModel
from stopeplan.layout import optimize_layout
from stopeplan.v1.parameters_pb2 import Economics, LayoutParameters, Metal
from tests.readers.deposit import AU, CORNER, DENSITY, ROCK, SIZE, TURN, world
from tests.readers.files import CASES, assert_is_deposit, read, written

pytestmark = pytest.mark.usefixtures("hdf5_in_process")


def stopes(model, grade):
    """Lowest and highest corners in the world, and values."""
    gold = Metal(name="au", column=grade, grade_unit="g/t", price=60, price_unit="g", recovery=0.9)
    economics = Economics(mining_cost=90, processing_cost=40, metals=[gold])
    plan = optimize_layout(model, economics, LayoutParameters(stope_size=[12, 8, 15]))
    bounds = np.array(sorted([getattr(stope, name) for name in BOUNDS] for stope in plan.stopes))
    return model.grid.frame.to_world(np.concatenate([bounds[:, ::2], bounds[:, 1::2]])), plan.layout.value


@pytest.fixture(scope="module")
def expected():
    corners, value = stopes(BlockModel.from_arrays({"au": AU}, SIZE, DENSITY), "au")
    assert len(corners) >= 10
    return corners, value


@pytest.mark.parametrize(("name", "turn"), CASES)
def test_one_answer(path, expected, name, turn):
    options, grade = written(path, name, turn)
    model = read(path, **options)
    assert_is_deposit(model, turn, grade)
    corners, value = stopes(model, grade)
    np.testing.assert_allclose(corners, world(expected[0], turn), rtol=0, atol=0.01)
    assert value == pytest.approx(expected[1], rel=1e-5)
    if "rock" in map(str.lower, model.columns):
        rock = model.categories("rock", "key")
        assert (np.array(rock.labels)[rock.codes] == ROCK).all()


@pytest.mark.parametrize(("name", "turn"), CASES)
def test_the_options_as_resolved_read_the_file_the_same_way(path, name, turn):
    options, grade = written(path, name, turn)
    resolved = read(path, **options).info.options
    again = read(path, **{field.name: value for field, value in resolved.ListFields()})
    assert_is_deposit(again, turn, grade)


@pytest.mark.parametrize(
    "name", ["datamine", "vulcan", "leapfrog", "micromine", "surpac", "mineplan", "gslib"]
)
def test_dialect_is_recognised(path, name):
    assert read(path, **written(path, name)[0]).info.options.dialect == name


@pytest.mark.parametrize("name", ["datamine", "leapfrog", "micromine", "open_mining", "geoh5"])
def test_a_stated_pivot_is_kept(path, name):
    frame = read(path, **written(path, name, TURN)[0]).grid.frame
    assert (frame.rotation, *frame.pivot) == pytest.approx((TURN, *CORNER), abs=1e-6)
