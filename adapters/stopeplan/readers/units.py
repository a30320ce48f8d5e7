"""The units of a file's lengths, densities and tonnes."""

import re
from collections.abc import Mapping

import numpy as np

from stopeplan.blockmodel.columns import HUGE
from stopeplan.blockmodel.grid import Floats
from stopeplan.blockmodel.lattice import sample
from stopeplan.readers import roles
from stopeplan.readers.table import Reading, Table

METRES = {"m": 1.0, "ft": 0.3048}
TONNES = {
    "t": 1.0,
    "kt": 1e3,
    "kg": 1e-3,
    "short_ton": 0.90718474,
    "long_ton": 1.0160469088,
    "lb": 0.45359237e-3,
}
_CUBIC_FOOT = METRES["ft"] ** 3
_TONNES_PER_M3 = {
    "t/m3": 1.0,
    "kg/m3": 1e-3,
    "st/ft3": TONNES["short_ton"] / _CUBIC_FOOT,
    "lb/ft3": TONNES["lb"] / _CUBIC_FOOT,
}
# Where the median density of rock falls in each unit.
_DENSITY_RANGES = {
    "st/ft3": (0.03, 0.25),
    "t/m3": (0.25, 8.5),
    "ft3/st": (8.5, 25),
    "lb/ft3": (60, 500),
    "kg/m3": (800, 9000),
}
_LENGTH_WORDS = {"ft": r"ft|feet|foot", "m": r"m|metres?|meters?"}
_MASS_WORDS = {"kt": "kt", "kg": "kg", "lb": "lbs?", "short_ton": r"st|short ?tons?", "t": "t|tonnes?"}


def settle(table: Table, role: Mapping[str, str], reading: Reading) -> None:
    """Enters the units in the options, with a notice for each that is not metric."""

    def stated(words: Mapping[str, str], *wanted: str) -> str | None:
        names = [role[one] for one in wanted if one in role]
        labels = " ".join(f"{roles.bare(name)[1]} {table.header.units.get(name, '')}" for name in names)
        return _unit_in(labels, words)

    options = reading.options
    if "density" in role and not reading.given("density_unit"):
        options.density_unit = _density_unit(
            table.numbers(role["density"], reading), role["density"], reading
        )
    if not reading.given("length_unit"):
        unit = length_unit(table.header.length_unit or "") or stated(
            _LENGTH_WORDS, *roles.XYZ, *roles.SIZES, *roles.LOWS
        )
        options.length_unit = unit or ("ft" if "ft3" in options.density_unit else "m")
        if options.length_unit == "ft":
            why = "as the file says" if unit else "since its densities are imperial"
            reading.note(
                f"The file's lengths are read as feet, {why}; all results are in metres", "length_unit"
            )
    if "tonnes" in role and not reading.given("mass_unit"):
        metric = options.length_unit == "m" or "tonne" in role["tonnes"].lower()
        short = not metric or roles.bare(role["tonnes"])[0] == "shorttons"
        options.mass_unit = stated(_MASS_WORDS, "tonnes") or ("short_ton" if short else "t")
        if options.mass_unit != "t":
            reading.note(f"Column {role['tonnes']} is read in the unit {options.mass_unit}", "mass_unit")


def length_unit(label: str) -> str | None:
    return _unit_in(label, _LENGTH_WORDS)


def in_tonnes_per_m3(density: Floats, unit: str) -> Floats:
    if unit == "ft3/st":
        return np.where(density == 0, 0.0, _TONNES_PER_M3["st/ft3"] / density)
    return density if unit == "t/m3" else density * _TONNES_PER_M3[unit]


def _unit_in(label: str, words: Mapping[str, str]) -> str | None:
    found = (unit for unit, word in words.items() if re.search(rf"(?<![\w/])({word})(?![\w/])", label, re.I))
    return next(found, None)


def _density_unit(density: Floats, column: str, reading: Reading) -> str:
    for values in (sample(density), density):
        if len(known := values[(values > 1e-30) & (values < HUGE)]) > 100:
            break
    if not len(known):
        return "t/m3"
    median = float(np.median(known))
    unit = next((unit for unit, (low, high) in _DENSITY_RANGES.items() if low <= median < high), None)
    if unit is None:
        problem = (
            f"has a median of {median:.4g}, which is no density of rock; "
            "set model.density_unit or model.columns.density"
        )
        raise reading.needs("density_unit", problem, column=column)
    if unit != "t/m3":
        reading.note(f"Column {column} has a median of {median:.4g}, so it is read as {unit}", "density_unit")
    return unit
