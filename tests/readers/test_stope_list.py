"""Stopes designed elsewhere, and our own stopes.csv read back."""

import pandas as pd
import pytest

from stopeplan.api.errors import InputError, LimitError
from stopeplan.api.tables import stope_table
from stopeplan.readers import Limits, read_stope_list, stope_list_from_messages
from stopeplan.v1.plan_pb2 import Plan, Stope
from stopeplan.writers.text import guarded


def stope(name, x, **fields):
    box = {"x_min": x, "x_max": x + 20, "y_min": 100, "y_max": 115.5, "z_min": -99, "z_max": -69}
    amounts = {"tonnes": 25_110.25, "value": -999, "grades": {"Au": 3.125, "cu": 0.5}}
    return Stope(stope_id=name, level=1, **(box | amounts | fields))


def slanted(name, start):
    """It leans so far that its bounding box takes in part of the next."""
    walls = {"floor_min": start, "floor_max": start + 5, "roof_min": start + 10, "roof_max": start + 15}
    return stope(name, 200, y_min=start, y_max=start + 15, strike="x", **walls)


BOXES = [stope("007", 0, period=2), stope("=A1", 20, milled_tonnes=9), stope("NA", 40, absent_share=0.25)]
SHAPED = [
    *BOXES,
    slanted("S4", 100),
    slanted("S5", 105),
    stope("S6", 80, planned_tonnes=20_000, planned_grades={"Au": 4, "cu": 1}),
]


def table(stopes):
    plan = Plan(stopes=stopes)
    plan.stope_list.metals[:] = "Au", "cu"
    frame = stope_table(plan)
    return frame.assign(stope_id=frame["stope_id"].map(guarded))


def read(path, frame, **style):
    frame.to_csv(path, index=False, **style)
    return read_stope_list(path, "stopes.csv")


@pytest.mark.parametrize(
    "style",
    [{}, {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}, {"sep": "\t", "encoding": "utf-16"}],
    ids=str,
)
@pytest.mark.parametrize("stopes", [BOXES, SHAPED], ids=["boxes", "shaped"])
def test_our_own_table_reads_back(path, stopes, style):
    plan = read(path, table(stopes).assign(loss_chance=0.5, remark="ok"), **style)
    assert list(plan.stopes) == stopes
    assert plan.stope_list.metals == ["Au", "cu"]
    assert len(plan.stope_list.notices) == ("decimal" in style)


def test_a_workbook_and_parquet(tmp_path):
    table(SHAPED).to_excel(tmp_path / "stopes.xlsx", index=False)
    table(SHAPED).to_parquet(tmp_path / "stopes.parquet")
    assert list(read_stope_list(tmp_path / "stopes.xlsx", "stopes").stopes) == SHAPED
    assert list(read_stope_list(tmp_path / "stopes.parquet", "stopes").stopes) == SHAPED


def test_the_strike_is_told_by_the_bounds(path):
    assert list(read(path, table(SHAPED).drop(columns="strike")).stopes) == SHAPED


def test_the_least_that_a_list_needs(path):
    frame = table(BOXES).iloc[:, 2:12].rename(columns=lambda name: name.replace("_", " ").upper())
    plan = read(path, frame)
    assert [stope.stope_id for stope in plan.stopes] == ["S0001", "S0002", "S0003"]
    assert (plan.stope_list.metals, plan.stope_list.value) == (["au", "cu"], -2997)


@pytest.mark.parametrize("summed", [["tonnes", "value"], slice("level", "value")], ids=["amounts", "all"])
def test_a_row_of_totals_is_no_stope(path, summed):
    frame = table(BOXES)
    total = pd.DataFrame([{"stope_id": "Total", **frame.loc[:, summed].sum()}])
    plan = read(path, pd.concat([frame, total]))
    assert list(plan.stopes) == BOXES
    assert "Left out" in plan.stope_list.notices[0]


@pytest.mark.parametrize(
    ("row", "changes", "words"),
    [
        (1, {"x_min": 19}, "row 3, column 'x_min': makes stope =A1 overlap stope 007"),
        (4, {"floor_min": 104, "y_min": 104}, "makes stope S5 overlap stope S4"),
        (1, {"z_min": 0}, "row 3, column 'z_min': .* must be below z_max"),
        (2, {"tonnes": 0}, "row 4, column 'tonnes': must be above 0"),
        (2, {"value": None}, "row 4, column 'value': has no value"),
        (2, {"value": "lots"}, "row 4, column 'value': 'lots' is not a number"),
        (2, {"grade_cu": -0.1}, "grade of cu"),
        (2, {"stope_id": "007"}, "repeats '007'"),
        (2, {"level": None}, "give every stope a level"),
        (2, {"period": 1.5}, "column 'period': must be a whole number"),
        (3, {"roof_max": None}, "row 5, column 'roof_max': is missing"),
        (3, {"floor_max": 90}, "must be below floor_max"),
        (3, {"strike": "y"}, "unlike the bounds"),
        (3, {"strike": "north"}, "must be x or y"),
    ],
)
def test_a_bad_list_names_its_cause(path, row, changes, words):
    frame = table(SHAPED).astype(object)
    frame.loc[row, list(changes)] = list(changes.values())
    with pytest.raises(InputError, match=words):
        read(path, frame)


def test_a_missing_column_and_an_empty_list(path):
    with pytest.raises(InputError, match="no column tonnes"):
        read(path, table(BOXES).drop(columns="tonnes"))
    with pytest.raises(InputError, match="no stopes"):
        read(path, table(BOXES)[:0])


def test_messages_get_the_same_checks():
    assert list(stope_list_from_messages(SHAPED).stopes) == SHAPED
    with pytest.raises(InputError, match=r"stopes\[1\].x_min makes stope 1 overlap stope 0"):
        stope_list_from_messages([stope(str(number), 0) for number in range(5000)])
    with pytest.raises(LimitError):
        stope_list_from_messages(BOXES, Limits(stopes=2))
