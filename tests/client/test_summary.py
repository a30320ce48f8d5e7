"""The figures that a terminal and a notebook show."""

import re

from stopeplan import Result
from stopeplan.v1.plan_pb2 import Plan


def rows(**schedule):
    stopes = [{"period": 1, "tonnes": 10, "value": 9}, {"tonnes": 2000, "value": -1500}]
    text = repr(Result("jobs/1", Plan(stope_list={}, schedule=schedule, stopes=stopes)))
    return [tuple(re.split(r"  +", line.strip())) for line in text.splitlines()]


def test_what_a_schedule_leaves_pays_and_misses_is_shown():
    production = [
        {"period": n, "level_costs": 600, "penalties": 50, "missed_limits": ["schedule.min_tonnes"]}
        for n in (1, 2, 3, 7)
    ]
    production[1]["missed_limits"].append("schedule.grade_limits[0].min")
    assert set(rows(status="STATUS_FEASIBLE", npv=5, production=production)) >= {
        ("unmined", "1 of 2 stopes: 2,000 t, value -1,500"),
        ("level costs", "2,400 before discounting; the NPV is net of them"),
        ("penalties", "200 before discounting; the NPV is net of them"),
        ("missed", "schedule.min_tonnes in periods 1-3, 7"),
        ("missed", "schedule.grade_limits[0].min in period 2"),
    }


def test_with_no_schedule_there_is_an_explanation_and_no_npv():
    shown = rows(status="STATUS_INFEASIBLE", explanation="too few periods")
    assert shown[-1] == ("No schedule: too few periods",)
    assert not {"NPV", "bound", "unmined", "penalties"} & {row[0] for row in shown}
