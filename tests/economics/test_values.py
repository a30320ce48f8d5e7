"""Block values against figures worked out on paper."""

import numpy as np
import pytest

from stopeplan.api.errors import InputError
from stopeplan.api.plain import to_message
from stopeplan.blockmodel import BlockModel
from stopeplan.economics import Valuer, cutoff_grades, value_blocks
from stopeplan.readers import read_block_model
from stopeplan.v1.block_model_pb2 import ReadOptions
from stopeplan.v1.parameters_pb2 import Economics

SILVER = {"name": "ag", "grade_unit": "g/t", "price": 0.6, "price_unit": "g", "recovery": 0.9}
PAPER = {"mining_cost": 24, "processing_cost": 12, "milling": "ore_blocks", "metals": [SILVER]}
OXIDE = {"name": "OXIDE", "mining_cost": 10, "processing_cost": 20, "recoveries": {"Ag": 0.5}}
ROCKS = {"rock_column": "rock", "rock_types": [OXIDE]}
READY = {"metals": None, "value_column": "ag"}


def blocks(**columns):
    """A row of blocks of 2,700 t."""
    return BlockModel.from_arrays({name: np.reshape(column, (-1, 1, 1)) for name, column in columns.items()})


def economics(**changes):
    return to_message(Economics, PAPER | changes)


def read(folder, text, **options):
    (folder / "model.csv").write_text(text)
    return read_block_model(folder / "model.csv", "model.csv", to_message(ReadOptions, options))


def test_the_papers_cutoff_and_range_of_values():
    assert cutoff_grades(economics()) == {"ag": pytest.approx(66.7, abs=0.05)}
    values = value_blocks(blocks(ag=[0, 66.6, 66.7, 1580]), economics())
    assert values.value.ravel() == pytest.approx([-64_800, -64_800, 48.6, 2_206_440])
    assert values.milled_tonnes.ravel().tolist() == [0, 0, 2700, 2700]
    assert values.revenue["ag"].ravel() == pytest.approx([0, 0, 97_248.6, 2_303_640])


def test_a_whole_stope_goes_to_the_mill_unless_said_otherwise():
    values = value_blocks(blocks(ag=[0, 50, 100]), economics(milling=None))
    assert values.value.ravel() == pytest.approx([-97_200, -24_300, 48_600])
    assert values.ore.ravel().tolist() == [False, False, True]
    assert (values.milled_tonnes == 2700).all()


@pytest.mark.parametrize(
    ("grade", "grade_unit", "price_unit", "sold_a_tonne"),
    [
        (31.1034768, "g/t", "oz", 1),
        (5, "ppm", "g", 5),
        (5000, "ppb", "g", 5),
        (2, "%", "t", 0.02),
        (1, "%", "lb", 22.0462262),
        (3, "kg/t", "kg", 3),
        (0.5, "fraction", "ton", 0.55115566),
        (1, "oz/ton", "g", 34.2857143),
        (2, "oz/tonne", "oz", 2),
        (1, "lb/ton", "kg", 0.5),
    ],
)
def test_units(grade, grade_unit, price_unit, sold_a_tonne):
    metal = SILVER | {"grade_unit": grade_unit, "price_unit": price_unit, "price": 1, "recovery": 1}
    free = economics(metals=[metal], mining_cost=0, processing_cost=0)
    assert value_blocks(blocks(ag=[grade]), free).value.item() == pytest.approx(2700 * sold_a_tonne)


def test_metals_add_up_after_selling_costs_and_one_may_be_a_penalty():
    copper = {
        "name": "cu",
        "grade_unit": "%",
        "price": 9000,
        "price_unit": "t",
        "selling_cost": 1000,
        "recovery": 0.5,
    }
    arsenic = SILVER | {"name": "as", "column": "AS_PPM", "price": 0, "selling_cost": 0.01, "recovery": 1}
    mixed = economics(metals=[SILVER, copper, arsenic])
    values = value_blocks(blocks(ag=[50], cu=[0.5], as_ppm=[300]), mixed)
    assert values.value.item() == pytest.approx(2700 * (27 + 20 - 3 - 36))
    assert cutoff_grades(mixed) == pytest.approx({"ag": 36 / 0.54, "cu": 0.9})
    assert "penalty" in values.notices[0]


def test_a_rock_type_has_its_own_costs_and_recovery():
    values = value_blocks(blocks(ag=[200, 200, 90], rock=["fresh", "oxide", "oxide"]), economics(**ROCKS))
    assert values.value.ravel() / 2700 == pytest.approx([108 - 36, 60 - 30, -10])
    assert (values.recoverable["ag"] / values.content["ag"]).ravel() == pytest.approx([0.9, 0.5, 0.5])
    assert values.notices == ["Not in economics.rock_types, so with the usual costs and recoveries: fresh."]


def test_rock_types_that_share_a_cell_count_by_their_own_tonnes(tmp_path):
    rows = "x,y,z,dx,dy,dz,ag,rock\n1,5,5,2,10,10,300,oxide\n4.5,5,5,5,10,10,100,fresh\n"
    model = read(tmp_path, rows, density=2, waste_density=3, block_size=[10, 10, 10])
    values = value_blocks(model, economics(milling="whole_stope", **ROCKS))
    assert values.value.item() == pytest.approx(400 * (90 - 30) + 1000 * (54 - 36) - 900 * 36)


def test_other_grades_can_stand_in_for_a_column():
    model = blocks(ag=[0, 100], other=[200, 0], rock=["oxide", "fresh"])
    swapped = Valuer(model, economics(**ROCKS)).values({"ag": model.row_grades("other")})
    assert swapped.value.ravel() / 2700 == pytest.approx([30, -24])


def test_ready_values_are_taken_as_they_are_and_absent_rock_needs_a_price(tmp_path):
    assert value_blocks(blocks(ag=[-5, 7]), economics(**READY)).value.ravel().tolist() == [-5, 7]
    model = read(tmp_path, "x,y,z,ag\n5,5,5,-5\n25,5,5,7\n", density=2, file_block_size=[10, 10, 10])
    assert value_blocks(model, economics(**READY)).value.ravel() == pytest.approx([-5, -48_000, 7])
    with pytest.raises(InputError, match=r"economics\.mining_cost is needed"):
        value_blocks(model, economics(**READY, mining_cost=None))


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"metals": None}, "metals", "is required"),
        ({"mining_cost": None}, "mining_cost", "is required"),
        ({"value_column": "ag"}, "value_column", "one or the other"),
        ({"metals": [SILVER, SILVER]}, "metals[1].name", "repeats"),
        ({"metals": [SILVER | {"column": "au"}]}, "metals[0].column", "no column 'au'"),
        ({"metals": [SILVER | {"grade_unit": "%"}]}, "metals[0].grade_unit", "more metal than rock"),
        ({"metals": [SILVER | {"recovery": 90}]}, "metals[0].recovery", "at most 1"),
        ({"rock_types": [OXIDE]}, "rock_types", "needs economics.rock_column"),
        ({"rock_column": "rock"}, "rock_column", "needs economics.rock_types"),
        (ROCKS | READY, "rock_types", "cannot apply"),
        (ROCKS | {"rock_types": [{"name": "skarn"}]}, "rock_types[0].name", "has only oxide"),
        (ROCKS | {"rock_types": [OXIDE, {"name": "oxide"}]}, "rock_types[1].name", "repeats"),
        (
            ROCKS | {"rock_types": [OXIDE | {"recoveries": {"ag": 50}}]},
            "rock_types[0].recoveries.ag",
            "0 to 1",
        ),
        (
            ROCKS | {"rock_types": [OXIDE | {"recoveries": {"au": 1}}]},
            "rock_types[0].recoveries.au",
            "none of",
        ),
    ],
)
def test_bad_economics_are_refused_by_name(changes, key, words):
    with pytest.raises(InputError) as caught:
        value_blocks(blocks(ag=[150], rock=["oxide"]), economics(**changes))
    assert caught.value.metadata["field"] == f"economics.{key}"
    assert words in caught.value.message
