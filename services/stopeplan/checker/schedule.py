"""Checks a schedule's figures and its limits by period against its stopes, in plain arithmetic."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from stopeplan.api.units import GRAMS, GRAMS_PER_TONNE
from stopeplan.checker.faults import SHARE, check_proof, require, same
from stopeplan.checker.sequence import check_sequence
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Plan, Stope

_EARLY = {pb.DISCOUNT_TIMING_END: 0.0, pb.DISCOUNT_TIMING_MIDDLE: 0.5, pb.DISCOUNT_TIMING_START: 1.0}


def check_schedule(plan: Plan, source: Plan) -> None:
    """Raises PLAN_CHECK_FAILED, naming the first rule broken. `source` has the stopes as given."""
    result, rules = plan.schedule, plan.schedule.parameters
    require(list(map(_given, plan.stopes)) == list(map(_given, source.stopes)), "stopes", "they have changed")
    check_sequence(plan.stopes, rules)
    for stope, given in zip(plan.stopes, source.stopes if rules.keep_periods else (), strict=False):
        require(given.period in (0, stope.period), "keep_periods", f"{stope.stope_id} has moved")
    require(len(result.production) == rules.periods, "production", "a period is missing")
    metals = {metal.name: metal for metal in plan.layout.economics.metals}
    by_period: list[list[Stope]] = [[] for _ in range(rules.periods + 1)]
    for stope in plan.stopes:
        by_period[stope.period].append(stope)

    npv, opened, scale = 0.0, set[int](), 1e-3 * sum(abs(stope.value) for stope in plan.stopes)
    for period, stated in enumerate(result.production, 1):
        stopes = by_period[period]
        recoveries = {name: metal.recovery for name, metal in metals.items()}
        recoveries |= {entry.metal: _of(entry.recovery, period) for entry in rules.recoveries}
        value = sum(stope.value for stope in stopes)
        for name in (entry.metal for entry in rules.recoveries):
            revenue = sum(stope.revenues.get(name, 0) for stope in stopes)
            value += revenue * recoveries[name] / metals[name].recovery - revenue
        levels = {stope.level for stope in stopes}
        require(
            len(levels) <= (rules.max_active_levels or len(levels)), "active_levels", f"in period {period}"
        )
        level_costs = rules.level_cost * len(levels - opened)
        opened |= levels
        penalties = sum(_penalties(stopes, rules, period, metals, recoveries, plan.layout.risk.realisations))
        discounted = (value - level_costs - penalties) * (1 + rules.discount_rate) ** (
            _EARLY[rules.discount_timing] - period
        )
        same(
            stated.tonnes,
            sum(stope.tonnes for stope in stopes),
            "production",
            f"the tonnage of period {period}",
        )
        same(stated.discounted_value, discounted, "production", f"the value of period {period}", scale)
        npv += discounted
    same(result.npv, npv, "npv", "the NPV", scale)
    check_proof(result, result.npv)


def _given(stope: Stope) -> tuple[object, ...]:
    return stope.stope_id, stope.tonnes, stope.value, dict(stope.grades)


def _of(numbers: Sequence[float], period: int) -> float:
    return numbers[period - 1 if len(numbers) > 1 else 0]


def _penalties(
    stopes: Sequence[Stope],
    rules: pb.ScheduleParameters,
    period: int,
    metals: dict[str, pb.Metal],
    recoveries: dict[str, float],
    realisations: int,
) -> Iterator[float]:
    """What each limit costs the period. One that has no penalty must hold."""

    def cost(
        rule: str, amount: float, least: Sequence[float], most: Sequence[float], penalty: float | None
    ) -> float:
        missed = 0.0
        for limits, sign in (least, -1), (most, 1):
            if limits:
                limit = _of(limits, period)
                over = sign * (amount - limit)
                # A sum that is rounded past its limit would cost real money at a great penalty.
                missed += over if over > 1e-12 * abs(limit) else 0
                holds = penalty is not None or over <= SHARE * abs(limit) + 1e-12
                require(holds, rule, f"period {period} has {amount!r} against a limit of {limit!r}")
        return missed * (penalty or 0)

    def contents(band: pb.GradeLimit | pb.MetalLimit) -> list[float]:
        metal = [0.0] * (realisations if band.across_realisations else 1)
        for stope in stopes:
            recovered = band.basis == pb.GRADE_BASIS_RECOVERED
            tonnes = stope.tonnes * (
                stope.recoveries.get(band.metal, recoveries[band.metal]) if recovered else 1
            )
            grades = (
                stope.realisations.grades[band.metal].numbers
                if band.across_realisations
                else [stope.grades.get(band.metal, 0)]
            )
            metal = [total + tonnes * grade for total, grade in zip(metal, grades, strict=True)]
        return metal

    tonnes = sum(stope.tonnes for stope in stopes)
    penalty = rules.tonnes_penalty if rules.HasField("tonnes_penalty") else None
    yield cost("capacity", tonnes, rules.min_tonnes, rules.max_tonnes, penalty)
    penalty = rules.stopes_penalty if rules.HasField("stopes_penalty") else None
    yield cost("stope_count", len(stopes), rules.min_stopes, rules.max_stopes, penalty)
    for grade in rules.grade_limits if tonnes else ():
        penalty = grade.penalty if grade.HasField("penalty") else None
        yield tonnes * fmean(
            cost("grade", one / tonnes, grade.min, grade.max, penalty) for one in contents(grade)
        )
    for band in rules.metal_limits:
        metal = metals.get(band.metal, pb.Metal())
        unit = GRAMS_PER_TONNE[band.grade_unit or metal.grade_unit] / GRAMS[band.unit or metal.price_unit]
        penalty = band.penalty if band.HasField("penalty") else None
        yield fmean(cost("metal", one * unit, band.min, band.max, penalty) for one in contents(band))
