"""The ways in which each rule of a study can be loosened, from the slightest change to dropping it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopeplan.api.parameters import fields_of, spelling
from stopeplan.schedule.life import MOST_PERIODS
from stopeplan.schedule.stopes import Stopes
from stopeplan.v1 import parameters_pb2 as pb

# Limits move by a per cent of themselves at a time.
_LOWER = np.arange(99, 0, -1) / 100
_HIGHER = np.concatenate([np.arange(101, 200) / 100, np.geomspace(2, 1000, 60)])


@dataclass(frozen=True)
class Rule:
    """`steps` are values for the field `name`, of the schedule or of an entry in one of its lists."""

    name: str
    steps: Sequence[Any]
    entry: tuple[str, int] | None = None

    @property
    def key(self) -> str:
        return (
            f"schedule.{self.entry[0]}[{self.entry[1]}].{self.name}"
            if self.entry
            else f"schedule.{self.name}"
        )

    def loosened(self, parameters: pb.ScheduleParameters, step: int = -1) -> pb.ScheduleParameters:
        changed = pb.ScheduleParameters()
        changed.CopyFrom(parameters)
        holder: Any = getattr(changed, self.entry[0])[self.entry[1]] if self.entry else changed
        holder.ClearField(self.name)
        if self.steps[step] is not None:
            holder.MergeFrom(type(holder)(**{self.name: self.steps[step]}))
        return changed

    def change(self, step: int) -> str:
        """As a planner would make it in the study file."""
        value = self.steps[step]
        if value is None:
            return f"no {self.key}"
        enum = None if self.entry else fields_of(pb.ScheduleParameters)[self.name].enum_type
        if enum:
            return f'{self.key} = "{spelling(enum, value)}"'
        numbers = ", ".join(f"{number:.12g}" for number in np.atleast_1d(value))
        return f"{self.key} = " + (f"[{numbers}]" if np.size(value) > 1 else numbers)


def rules_of(stopes: Stopes, parameters: pb.ScheduleParameters) -> list[Rule]:
    """Every rule that could stand in the way of a schedule."""
    return [*_sequence_rules(stopes, parameters), *_limit_rules(stopes, parameters)]


def other_lives(parameters: pb.ScheduleParameters, longer: bool) -> Rule:
    periods = parameters.periods
    longest = min(2 * periods + 10, MOST_PERIODS)
    return Rule("periods", range(periods + 1, longest + 1) if longer else range(periods - 1, 0, -1))


def _sequence_rules(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Rule]:
    for name in "precedences", "patterns", "stope_rules", "keep_periods":
        if getattr(parameters, name):
            yield Rule(name, [None])
    if parameters.backfill_cure > 1:
        yield Rule("backfill_cure", [*range(parameters.backfill_cure - 1, 1, -1), None])
    if parameters.adjacency != pb.ADJACENCY_NONE:
        yield Rule(
            "adjacency", [pb.ADJACENCY_FACE, pb.ADJACENCY_NONE][parameters.adjacency == pb.ADJACENCY_FACE :]
        )
    if 0 < parameters.max_active_levels < len(stopes.level_numbers):
        yield Rule(
            "max_active_levels", range(parameters.max_active_levels + 1, len(stopes.level_numbers) + 1)
        )
    if parameters.level_delay:
        yield Rule("level_delay", range(parameters.level_delay - 1, -1, -1))
    elif parameters.method == pb.SCHEDULE_METHOD_LEVELS:
        yield Rule("method", [pb.SCHEDULE_METHOD_TOTAL])
    elif parameters.direction != pb.DIRECTION_ANY:
        yield Rule("direction", [pb.DIRECTION_ANY])


def _limit_rules(stopes: Stopes, parameters: pb.ScheduleParameters) -> Iterator[Rule]:
    for name in "grade_limits", "metal_limits":
        for index, band in enumerate(getattr(parameters, name)):
            if not band.HasField("penalty"):
                if any(band.min):
                    yield Rule("min", [*_scaled(band.min, _LOWER), [0]], (name, index))
                if band.max:
                    yield Rule("max", [*_scaled(band.max, _HIGHER), None], (name, index))
    if not parameters.HasField("stopes_penalty"):
        for name, sign, most in (
            ("min_stopes", -1, max(parameters.min_stopes, default=0)),
            ("max_stopes", 1, len(stopes)),
        ):
            if (counts := np.array(getattr(parameters, name))).size and most:
                yield Rule(name, [np.maximum(counts + sign * n, 0).tolist() for n in range(1, most + 1)])
    if not parameters.HasField("tonnes_penalty"):
        if any(parameters.min_tonnes):
            yield Rule("min_tonnes", [*_scaled(parameters.min_tonnes, _LOWER), [0]])
        if parameters.max_tonnes:
            ample = max(np.ceil(stopes.tonnes.sum()), *parameters.max_tonnes)
            steps = [step for step in _scaled(parameters.max_tonnes, _HIGHER) if max(step) < ample]
            yield Rule("max_tonnes", [*steps, [ample]])


def _scaled(limits: Sequence[float], factors: Any) -> list[list[float]]:
    return [[float(f"{limit * factor:.3g}") for limit in limits] for factor in factors]
