"""The limits on what a period mines, each as a sum over its stopes."""

from collections.abc import Iterator, Sequence

import numpy as np

from stopeplan.api.errors import bad_parameter
from stopeplan.api.parameters import suggestion
from stopeplan.api.units import GRAMS, GRAMS_PER_TONNE, metal_in_a_tonne
from stopeplan.schedule.mine import TOLERANCE, Limit
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Floats
from stopeplan.v1 import parameters_pb2 as pb

_PERIODS_EARLY = {pb.DISCOUNT_TIMING_END: 0.0, pb.DISCOUNT_TIMING_MIDDLE: 0.5, pb.DISCOUNT_TIMING_START: 1.0}


def discounts(parameters: pb.ScheduleParameters) -> Floats:
    elapsed = np.arange(1, parameters.periods + 1) - _PERIODS_EARLY[parameters.discount_timing]
    return (1 + parameters.discount_rate) ** -elapsed


def period_limits(stopes: Stopes, parameters: pb.ScheduleParameters) -> tuple[Limit, ...]:
    families = capacity, stope_count, grade, metal
    return tuple(limit for family in families for limit in family(stopes, parameters))


def capacity(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Limit]:
    """min_tonnes[t] <= sum of tonnes[s] x[s, t] <= max_tonnes[t]."""
    penalty = parameters.tonnes_penalty if parameters.HasField("tonnes_penalty") else None
    for end, sign, limits in _ends(parameters.min_tonnes, parameters.max_tonnes):
        key = f"schedule.{end}_tonnes"
        yield _limit("capacity", key, sign * stopes.tonnes[:, None], sign * limits, penalty, parameters)


def stope_count(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Limit]:
    """min_stopes[t] <= sum of x[s, t] <= max_stopes[t]."""
    penalty = parameters.stopes_penalty if parameters.HasField("stopes_penalty") else None
    for end, sign, limits in _ends(parameters.min_stopes, parameters.max_stopes):
        key = f"schedule.{end}_stopes"
        yield _limit("stope_count", key, np.full((len(stopes), 1), sign), sign * limits, penalty, parameters)


def grade(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Limit]:
    """sum of tonnes[s] (grade[s] - min[t]) x[s, t] >= 0 >= sum of tonnes[s] (grade[s] - max[t]) x[s, t]."""
    for index, band in enumerate(parameters.grade_limits):
        key = f"schedule.grade_limits[{index}]"
        for grades, penalty in _cases(stopes, parameters, band, key):
            for end, sign, limits in _ends(band.min, band.max):
                # A grade at the limit is rounded to either side, and alone in its row that would decide.
                off = np.where(np.isclose(grades, limits, TOLERANCE, 0), 0.0, grades - limits)
                amount = sign * stopes.tonnes[:, None] * off
                yield _limit("grade", f"{key}.{end}", amount, np.zeros(1), penalty, parameters)


def metal(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Limit]:
    """min[t] <= sum of tonnes[s] grade[s] x[s, t] <= max[t], in the limit's unit."""
    for index, band in enumerate(parameters.metal_limits):
        key = f"schedule.metal_limits[{index}]"
        tonnes = stopes.tonnes[:, None] * _metal_unit(stopes.metals[band.metal], band, key)
        for grades, penalty in _cases(stopes, parameters, band, key):
            for end, sign, limits in _ends(band.min, band.max):
                yield _limit(
                    "metal", f"{key}.{end}", sign * tonnes * grades, sign * limits, penalty, parameters
                )


def _cases(
    stopes: Stopes, parameters: pb.ScheduleParameters, band: pb.GradeLimit | pb.MetalLimit, key: str
) -> Iterator[tuple[Floats, float | None]]:
    """The grades on which a band is held, each with its share of the penalty."""
    if band.across_realisations and not stopes.source.layout.HasField("risk"):
        raise bad_parameter(f"{key}.across_realisations", "needs a metal with realisations")
    cases = (band.across_realisations and stopes.realisations) or [stopes]
    for case in cases:
        yield (
            band_grades(case, parameters, band, key),
            band.penalty / len(cases) if "penalty" in band else None,
        )


def band_grades(
    stopes: Stopes, parameters: pb.ScheduleParameters, band: pb.GradeLimit | pb.MetalLimit, key: str
) -> Floats:
    """[stope, period], or [stope, 1] where periods do not differ."""
    grades = stopes.grades[band.metal][:, None]
    if band.basis == pb.GRADE_BASIS_HEAD:
        return grades
    usual = usual_recovery(stopes, band.metal, f"{key}.basis")
    by_period = [entry.recovery for entry in parameters.recoveries if entry.metal == band.metal]
    own = [[stope.recoveries.get(band.metal, usual)] for stope in stopes.source.stopes]
    return np.asarray(grades * np.array(by_period[0] if by_period else np.reshape(own, (-1, 1))))


def usual_recovery(stopes: Stopes, name: str, key: str) -> float:
    known = stopes.metals[name]
    if known is None:
        raise bad_parameter(key, "needs the metal's recovery and price, which a stope list does not have")
    return known.recovery


def _metal_unit(known: pb.Metal | None, band: pb.MetalLimit, key: str) -> float:
    """The metal in a tonne at unit grade."""
    if known and band.HasField("grade_unit"):
        raise bad_parameter(f"{key}.grade_unit", "is for stope lists; economics.metals already gives it")
    grade_unit = known.grade_unit if known else band.grade_unit
    unit = band.unit or (known.price_unit if known else "")
    for name, given, table in ("grade_unit", grade_unit, GRAMS_PER_TONNE), ("unit", unit, GRAMS):
        if given not in table:
            problem = f"cannot be '{given}'" if given else "is required for a stope list"
            raise bad_parameter(f"{key}.{name}", f"{problem}; {suggestion(given, table)}")
    return metal_in_a_tonne(grade_unit, unit)


def _ends(least: Sequence[float], most: Sequence[float]) -> Iterator[tuple[str, float, Floats]]:
    if any(least):
        yield "min", -1.0, np.array(least, np.float64)
    if most:
        yield "max", 1.0, np.array(most, np.float64)


def _limit(
    name: str,
    key: str,
    amount: Floats,
    most: Floats,
    penalty: float | None,
    parameters: pb.ScheduleParameters,
) -> Limit:
    periods = parameters.periods
    cost = None if penalty is None else penalty * discounts(parameters)
    return Limit(
        name, key, np.broadcast_to(amount, (len(amount), periods)), np.broadcast_to(most, periods), cost
    )
