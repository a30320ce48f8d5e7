"""Stopes designed elsewhere, in the columns of stopes.csv or as messages."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from stopeplan.api.errors import InputError, bad_parameter
from stopeplan.api.tables import BOUNDS
from stopeplan.blockmodel.boxes import TOLERANCE, first_overlap
from stopeplan.blockmodel.columns import HUGE, Text, is_missing, listed, name_and_unit
from stopeplan.blockmodel.grid import Floats
from stopeplan.readers import archive, roles, units
from stopeplan.readers.block_model import begin, read_table, sha256
from stopeplan.readers.limits import Limits
from stopeplan.readers.missing import codes_of
from stopeplan.readers.rows import Expected
from stopeplan.readers.table import Reading, Table
from stopeplan.v1.plan_pb2 import Plan, Stope
from stopeplan.writers.text import guarded

# Makes the error for a stope, from its place in the list, the field at fault and the problem.
Blame = Callable[[int, str, str], InputError]

_REQUIRED = (*BOUNDS, "tonnes", "value")
_OPTIONAL = ("level", "milled_tonnes", "absent_share")
_FIELDS = {name.replace("_", ""): name for name in ("stope_id", *_REQUIRED, *_OPTIONAL)}
_OTHER_NAMES = {
    "stope": "stope_id",
    "id": "stope_id",
    "name": "stope_id",
    "stopename": "stope_id",
    "tonnage": "tonnes",
}
_OTHER_NAMES |= {f"{end}{axis}": f"{axis}_{end}" for axis in "xyz" for end in ("min", "max")}
_GRADE = re.compile(r"grade[ _-]+(.+)", re.I)
_MOST_METALS = 100


def read_stope_list(path: Path, file_name: str, limits: Limits | None = None) -> Plan:
    """A plan with `stope_list` and `stopes`. Raises InputError or LimitError."""
    limits = limits or Limits()
    # Blank rows count as rows, and a spreadsheet may save a million of them.
    with begin(file_name, None, replace(limits, rows=min(limits.rows, limits.stopes + 2**20))) as reading:
        reading.has_settings = False
        source = archive.unpack(path, reading)
        if source.format not in ("text", "xlsx", "parquet"):
            raise reading.bad("is not a stope list, which is a CSV, .xlsx or Parquet table")
        expected = Expected(
            lambda row: len(set(map(_field, row)) & set(BOUNDS)), lambda name: _field(name) == "stope_id"
        )
        table, heading = read_table(source, expected, reading)
        limits.check("stopes", len(table.lines), reading.file_name)
        columns = _columns(table, reading)
        if not len(table.lines):
            raise reading.bad("has no stopes, only names")
        labels = [roles.bare(columns["x_min"])[1]]
        labels += [cell for row in (heading.below if heading else ()) for cell in row]
        if units.length_unit(" ".join(labels)) == "ft":
            raise reading.bad("is in feet; a stope list is in metres and tonnes", column=columns["x_min"])
        grades = _grades(table, reading)
        stopes = _stopes(table, columns, grades, reading)

        def blame(index: int, field: str, problem: str) -> InputError:
            return reading.bad(problem, table.lines[index], columns.get(field))

        plan = _plan(stopes, list(grades), blame)
        plan.stope_list.file_name, plan.stope_list.sha256 = reading.file_name, sha256(path)
        plan.stope_list.notices[:0] = reading.notices
        return plan


def stope_list_from_messages(stopes: Iterable[Stope], limits: Limits | None = None) -> Plan:
    stopes = list(stopes)
    (limits or Limits()).check("stopes", len(stopes), "stopes")
    if not stopes:
        raise bad_parameter("stopes", "is empty")
    metals = sorted({metal for stope in stopes for metal in stope.grades})
    if len(metals) > _MOST_METALS:
        raise bad_parameter("stopes", f"has grades of more than {_MOST_METALS} metals")
    return _plan(
        stopes, metals, lambda index, field, problem: bad_parameter(f"stopes[{index}].{field}", problem)
    )


def _field(name: str) -> str | None:
    key = roles.bare(name)[0]
    return _FIELDS.get(key) or _OTHER_NAMES.get(key)


def _columns(table: Table, reading: Reading) -> dict[str, str]:
    columns = {}
    for field in _FIELDS.values():
        names = [name for name in table.columns if _field(name) == field]
        names = [name for name in names if roles.bare(name)[0] in _FIELDS] or names
        if len(names) > 1:
            raise reading.bad(f"{listed(names)} could each be {field}; keep one")
        if names:
            columns[field] = names[0]
    if lacking := [field for field in _REQUIRED if field not in columns]:
        problem = f"has no column {', '.join(lacking)}; its columns are {listed(list(table.columns))}"
        error = reading.bad(problem)
        error.metadata["column"] = lacking[0]
        raise error
    return columns


def _grades(table: Table, reading: Reading) -> dict[str, Floats]:
    grades: dict[str, Floats] = {}
    for name in table.columns:
        stem = re.sub(r"\s+[(\[][^(\[]*$", "", name) if name_and_unit(name)[1] else name
        if match := _GRADE.fullmatch(stem):
            # A list retyped in capitals names the same metals.
            metal = match[1] if name.startswith("grade") else match[1].lower()
            if metal.casefold() in map(str.casefold, grades) or len(grades) == _MOST_METALS:
                raise reading.bad("repeats a metal, or is one too many", column=name)
            values = table.numbers(name, reading)
            absent = is_missing(values, codes_of(table, name, reading, small=False))
            if absent.any():
                reading.note(f"Column {name} has no value in {table.name_rows(absent)}, taken as no grade")
            grades[metal] = np.where(absent, 0.0, values)
    return grades


def _stopes(
    table: Table, columns: dict[str, str], grades: dict[str, Floats], reading: Reading
) -> list[Stope]:
    numbers = {field: table.numbers(name, reading) for field, name in columns.items() if field != "stope_id"}
    for field, values in numbers.items():
        if field in _REQUIRED and np.isnan(values).any():
            raise reading.bad("has no value", table.lines[np.isnan(values).argmax()], columns[field])
        if field == "level" and (wrong := (values % 1 > 0) | (np.abs(values) >= 2**31)).any():
            raise reading.bad("must be a whole number", table.lines[wrong.argmax()], columns[field])
    stopes = []
    for row, name in enumerate(_names(table, columns, reading)):
        stope = Stope(stope_id=name, grades={metal: values[row] for metal, values in grades.items()})
        for field, values in numbers.items():
            if not np.isnan(values[row]):
                setattr(stope, field, int(values[row]) if field == "level" else values[row])
        stopes.append(stope)
    return stopes


def _names(table: Table, columns: dict[str, str], reading: Reading) -> list[str]:
    if "stope_id" not in columns:
        reading.note("There is no stope_id column, so the stopes are numbered in order")
        return [f"S{number:04}" for number in range(1, len(table.lines) + 1)]
    column = table.columns[columns["stope_id"]]
    if not isinstance(column, Text):
        return ["" if np.isnan(number) else f"{number:.17g}" for number in column]
    names = [column.labels[code] if code >= 0 else "" for code in column.codes]
    # Takes off the apostrophe that keeps a spreadsheet from evaluating a name.
    return [name[1:] if guarded(name[1:]) == name else name for name in names]


def _plan(stopes: list[Stope], metals: list[str], blame: Blame) -> Plan:
    plan = Plan(stopes=stopes)
    seen: set[str] = set()
    for index, stope in enumerate(plan.stopes):
        _check(stope, index, blame)
        if stope.stope_id in seen:
            raise blame(index, "stope_id", f"repeats '{stope.stope_id}'; each stope needs its own")
        if stope.HasField("level") != stopes[0].HasField("level"):
            raise blame(
                index if stopes[0].HasField("level") else 0,
                "level",
                "is missing; give every stope a level, or none",
            )
        seen.add(stope.stope_id)
        stope.ClearField("period")
    for metal in metals:
        lacking = [stope for stope in plan.stopes if metal not in stope.grades]
        for stope in lacking:
            stope.grades[metal] = 0.0
        if lacking:
            plan.stope_list.notices.append(
                f"No grade of {metal} is given for {len(lacking):,} of the stopes; it is taken as 0."
            )

    bounds = np.array([[getattr(stope, name) for name in BOUNDS] for stope in stopes])
    if pair := first_overlap(bounds[:, ::2], bounds[:, 1::2]):
        first, second = (stopes[index].stope_id for index in pair)
        raise blame(pair[1], "x_min", f"makes stope {second} overlap stope {first}")
    summary = plan.stope_list
    summary.stopes, summary.metals[:] = len(stopes), metals
    summary.tonnes, summary.value = (
        sum(stope.tonnes for stope in stopes),
        sum(stope.value for stope in stopes),
    )
    return plan


def _check(stope: Stope, index: int, blame: Blame) -> None:
    if not stope.stope_id.strip() or len(stope.stope_id) > 200:
        raise blame(index, "stope_id", "must have from 1 to 200 characters")
    for field in (*_REQUIRED, *_OPTIONAL):
        if not abs(getattr(stope, field)) < HUGE:
            raise blame(index, field, f"must be a finite number, not {getattr(stope, field):g}")
    for low, high in zip(BOUNDS[::2], BOUNDS[1::2], strict=True):
        if getattr(stope, high) - getattr(stope, low) <= TOLERANCE:
            raise blame(
                index, low, f"({getattr(stope, low):.10g}) must be below {high} ({getattr(stope, high):.10g})"
            )
    if stope.tonnes <= 0:
        raise blame(index, "tonnes", f"must be above 0, not {stope.tonnes:g}")
    if stope.milled_tonnes < 0:
        raise blame(index, "milled_tonnes", "must not be negative")
    for metal, grade in stope.grades.items():
        if not 0 <= grade < HUGE:
            raise blame(index, "grades", f"has {grade:g} for the grade of {metal}, which must be 0 or more")
