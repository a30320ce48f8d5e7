"""The first screen: the plan's figures, and in plain words what is proven about it."""

from dataclasses import dataclass

from stopeplan.v1 import parameters_pb2, plan_pb2
from stopeplan.v1.plan_pb2 import Plan
from stopeplan.writers.report.numbers import (
    LISTED_UNIT,
    counted,
    gap_percent,
    given,
    grade_unit,
    metal_amount,
    metal_of,
    rounded,
    short,
    whole,
)
from stopeplan.writers.source import ExportSource
from stopeplan.writers.summary import totals

METHODS = {
    "LOT": "stopes at any elevation",
    "LOL": "stopes on common levels",
    "Slices": "stopes whose walls follow the vein",
    "SOT": "all levels scheduled together",
    "SOL": "levels mined one after another",
}


@dataclass(frozen=True)
class Tile:
    """`key` is the place of `number` in summary.json."""

    title: str
    text: str
    note: str = ""
    key: str = ""
    number: float | None = None


@dataclass(frozen=True)
class Proof:
    """`tone` is a status. `scope` says what the claim does not cover."""

    tone: str
    verdict: str
    claim: str
    scope: str = ""


def subtitle(source: ExportSource) -> str:
    methods = dict.fromkeys(filter(None, [source.layout_method, source.method]))
    return "; ".join(METHODS[method] + (f" ({method})" if method.isupper() else "") for method in methods)


def file_name(plan: Plan) -> str:
    return plan.model.file_name or plan.stope_list.file_name


def notices(plan: Plan) -> list[str]:
    parts = (plan.model, plan.stope_list, plan.layout, plan.schedule)
    return list(dict.fromkeys(notice for part in parts for notice in part.notices))


def tiles(source: ExportSource) -> list[Tile]:
    plan, total = source.plan, totals(source.plan)
    schedule, found = plan.schedule, []
    if schedule.HasField("npv"):
        rate = f"{whole(schedule.npv)} at {given(100 * schedule.parameters.discount_rate)}% a period"
        found.append(Tile("NPV", short(schedule.npv), rate, "schedule.npv", schedule.npv))
    elif plan.HasField("schedule"):
        found.append(Tile("NPV", "None", "there is no schedule"))
    value, tonnes, stopes = total["value"], total["tonnes"], total["stopes"]
    found += [
        Tile("Value", short(value), f"{whole(value)} undiscounted", "totals.value", value),
        Tile("Tonnes", short(tonnes, "t"), f"{whole(tonnes)} t mined", "totals.tonnes", tonnes),
    ]
    for name, grade in total["grades"].items():
        key = f"totals.grades.{name}"
        if metal := metal_of(plan, name):
            found += [
                Tile(
                    f"{name} grade",
                    f"{rounded(grade)} {grade_unit(plan, name)}",
                    "waste included",
                    key,
                    grade,
                ),
                Tile(f"{name} metal", metal_amount(metal, grade * tonnes), "contained, before recovery"),
            ]
        else:
            found += [
                Tile(f"{name} grade", rounded(grade), LISTED_UNIT, key, grade),
                Tile(f"{name} metal", short(grade * tonnes), "tonnes times listed grade"),
            ]
    levels = f"on {counted(source.stopes['level'][source.mined].nunique(), 'level')}" if stopes else ""
    found.append(Tile("Stopes", whole(stopes), levels, "totals.stopes", stopes))
    if source.scheduled:
        found.append(_mine_life(schedule))
    if left := total["unmined_stopes"]:
        note = f"{short(total['unmined_tonnes'], 't')}, in no other figure here"
        found.append(Tile("Left unmined", counted(left, "stope"), note, "totals.unmined_stopes", left))
    if costs := sum(period.level_costs for period in schedule.production):
        found.append(Tile("Level costs", short(costs), "taken from value and NPV"))
    if missing := sum(bool(period.missed_limits) for period in schedule.production):
        note, paid = f"limits missed in {counted(missing, 'period')}; taken from NPV", total["penalties"]
        found.append(Tile("Penalties", short(paid), note, "totals.penalties", paid))
    return found


def _mine_life(schedule: plan_pb2.ScheduleResult) -> Tile:
    """A plan may finish before the periods that it was allowed."""
    last = max(period.period for period in schedule.production if period.stopes)
    years = f"{last / (schedule.parameters.periods_per_year or 1):,.3g}"
    note = f"{years} {'year' if years == '1' else 'years'}"
    if last < schedule.periods:
        return Tile("Mine life", counted(last, "period"), f"{note}; {schedule.periods:,} periods allowed")
    return Tile("Mine life", counted(last, "period"), note, "schedule.periods", last)


def proofs(source: ExportSource) -> list[Proof]:
    found = [_layout_proof(source)] if source.plan.HasField("layout") else []
    if source.plan.HasField("schedule") and source.plan.stopes:
        found.insert(len(found) if source.plan.schedule.HasField("npv") else 0, _schedule_proof(source))
    return found


def _layout_proof(source: ExportSource) -> Proof:
    layout, by_level = source.plan.layout, source.layout_method == "LOL"
    size = " \N{MULTIPLICATION SIGN} ".join(map(given, layout.parameters.stope_size))
    family = f"layout of {size} m stopes{' on common levels' if by_level else ''}"
    others = "Other stope shapes" + (", or stopes off common levels," if by_level else "")
    scope = f"This holds on this model's grid, at these prices and costs. {others} may be worth more."
    if not layout.stopes and layout.bound <= 0:
        return Proof("infeasible", "Nothing pays.", f"No {family} has a positive value.", scope)
    return _proof("layout", layout, layout.value, f"No {family} is worth more", scope)


def _schedule_proof(source: ExportSource) -> Proof:
    schedule = source.plan.schedule
    by_level = schedule.parameters.method == parameters_pb2.SCHEDULE_METHOD_LEVELS
    if schedule.status == plan_pb2.STATUS_INFEASIBLE:
        scope = (
            "This is proven for these stopes, this method and these limits. The stopes appear unscheduled."
        )
        return Proof("infeasible", "No schedule exists.", schedule.explanation, scope)
    if not schedule.HasField("npv"):
        scope = "The search stopped with no schedule, and with no proof that none exists."
        return Proof("unknown", "No schedule was found.", schedule.explanation, scope)
    manner = "mined level by level, each in its share of the periods, " if by_level else ""
    priced = any(period.missed_limits for period in schedule.production)
    rules = "under these limits and penalties" if priced else "within these limits"
    family = f"No schedule of these {counted(len(source.stopes), 'stope')} {manner}{rules}"
    scope = (
        "The stopes were chosen for their undiscounted value; others may give a greater NPV."
        if source.plan.HasField("layout")
        else "The stopes and their values are taken as listed; nothing is proven about their design."
    )
    return _proof("schedule", schedule, schedule.npv, f"{family} has a greater NPV", scope)


def _proof(
    what: str, result: plan_pb2.LayoutResult | plan_pb2.ScheduleResult, worth: float, claim: str, scope: str
) -> Proof:
    optimal = result.status == plan_pb2.STATUS_OPTIMAL
    tone = "optimal" if optimal else "feasible"
    known = isinstance(result, plan_pb2.LayoutResult) or result.HasField("bound")
    if not known or abs(result.bound) == float("inf"):
        return Proof(
            tone, f"The {what} is not proven best.", "The search stopped before it had a bound.", scope
        )
    if optimal and result.bound - worth <= 1e-12 * abs(worth):
        return Proof(tone, f"The {what} is proven best.", f"{claim}.", scope)
    claim = f"{claim} than {whole(result.bound)}."
    if not optimal:
        claim += " The search stopped early; the best lies somewhere between this plan and that bound."
    if not result.HasField("gap"):
        return Proof(tone, f"The {what} is not proven best.", claim, scope)
    return Proof(tone, f"The {what} is proven within {gap_percent(result.gap)} of the best.", claim, scope)
