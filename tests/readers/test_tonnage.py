"""Densities, tonnes, units, ore fractions, and the rock that a file leaves out."""

import numpy as np
import pytest

from stopeplan.v1.block_model_pb2 import ABSENT_FORBIDDEN
from tests.readers.deposit import AU, DENSITY, SIZE, TONNES
from tests.readers.files import assert_is_deposit, noticed, read, refusal, table, write

FRACTION = np.resize([1, 0.25, 0.5, 0.75, 1], AU.shape)


def test_no_density_names_its_key(path):
    write(path, table().drop(columns="density"))
    assert refusal(path).metadata["field"] == "model.density"
    assert refusal(path, density=2700).metadata["field"] == "model.density"
    assert read(path, density=3).info.tonnes == pytest.approx(AU.size * 360)


@pytest.mark.parametrize("code", [np.nan, -99, 1e30])
def test_a_missing_density_takes_the_setting_and_only_there(path, code):
    frame = table()
    frame.loc[0, "density"] = code
    assert refusal(write(path, frame)).metadata["field"] == "model.density"
    model = read(path, density=4)
    assert model.tonnes().ravel() == pytest.approx([480, *TONNES.flat[1:]])
    assert noticed(model, "1 row (2), given 4 t/m3")


def test_waste_density_is_its_own_key_else_density_else_the_median(path):
    write(path, table()[1:])
    assert read(path, density=2, waste_density=1).tonnes()[0, 0, 0] == 120
    assert read(path, density=2).tonnes()[0, 0, 0] == 240
    model = read(path)
    assert model.tonnes()[0, 0, 0] == pytest.approx(120 * np.median(DENSITY.flat[1:]))
    assert noticed(model, "median density")
    assert model.info.tonnes == pytest.approx(TONNES.flat[1:].sum())


def test_forbidden_closes_cells_that_are_less_than_half_filled(path):
    path.write_text("x,y,z,dx,dy,dz\n5,5,5,10,10,10\n15,5,2.5,10,10,5\n25,5,2,10,10,4\n45,5,5,10,10,10\n")
    assert not read(path, density=2).closed().any()
    model = read(path, density=2, absent=ABSENT_FORBIDDEN)
    assert model.absent_share().ravel() == pytest.approx([0, 0.5, 0.6, 1, 0])
    assert model.closed().ravel().tolist() == [False, False, True, True, False]


@pytest.mark.parametrize("scale", [1, 100])
def test_the_rest_of_a_partial_block_is_waste(path, scale):
    model = read(write(path, table().assign(ore_pct=FRACTION.ravel() * scale)), waste_density=2)
    assert model.info.tonnes == pytest.approx((TONNES * FRACTION).sum())
    np.testing.assert_allclose(model.content("au"), TONNES * FRACTION * AU)
    np.testing.assert_allclose(model.tonnes(), TONNES * FRACTION + 240 * (1 - FRACTION))
    assert_is_deposit(read(path, columns={"ore_fraction": ""}))


def test_tonnes_that_already_count_the_fraction_are_not_scaled_twice(path):
    write(path, table().assign(ore_fraction=FRACTION.ravel(), tonnes=(TONNES * FRACTION).ravel()))
    np.testing.assert_allclose(read(path).content("au"), TONNES * FRACTION * AU)


def test_tonnes_of_whole_blocks_take_a_fraction_only_when_it_is_named(path):
    write(path, table().assign(ore_pct=FRACTION.ravel(), tonnes=TONNES.ravel()))
    assert_is_deposit(read(path))
    assert read(path, columns={"ore_fraction": "ore_pct"}).info.tonnes == pytest.approx(
        (TONNES * FRACTION).sum()
    )


@pytest.mark.parametrize(
    ("unit", "density"),
    [
        ("kg/m3", 1000 * DENSITY),
        ("lb/ft3", 62.42796058 * DENSITY),
        ("st/ft3", 0.03121398029 * DENSITY),
        ("ft3/st", 32.03692675 / DENSITY),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_density_unit_is_told_by_its_size(path, unit, density):
    model = read(write(path, table().assign(density=density.ravel())), length_unit="m")
    assert_is_deposit(model)
    assert noticed(model, f"read as {unit}")


def test_feet_and_short_tons(path):
    path.write_text("X (ft),Y (ft),Z (ft),Tons\n10,10,10,600\n30,30,30,700\n30,10,10,600\n30,30,10,600\n")
    model = read(path)
    assert model.grid.block_size == pytest.approx([6.096] * 3)
    assert model.info.tonnes == pytest.approx(2500 * 0.90718474)
    assert read(path, mass_unit="t").info.tonnes == pytest.approx(2500)


def test_settings_are_in_metres_whatever_the_file_s_unit(path):
    frame = table()
    frame[list("xyz")] /= 0.3048
    assert_is_deposit(read(write(path, frame), length_unit="ft", block_size=SIZE))


def test_air_blocks_weigh_nothing(path):
    frame = table()
    frame.loc[:9, "density"] = 0
    model = read(write(path, frame))
    assert not model.tonnes().flat[:10].any()
    assert noticed(model, "10 blocks, which count as air")
