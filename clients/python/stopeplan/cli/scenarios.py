"""The variants of a study that `compare` and `sweep` run side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path

from stopeplan.api.errors import InputError, bad_parameter
from stopeplan.cli.overrides import Tables, changed, value_of, variation
from stopeplan.cli.study import Study, check_keys, study_of
from stopeplan.cli.terminal import tell
from stopeplan.v1.export_pb2 import VariedKey
from stopeplan.v1.parameters_pb2 import LAYOUT_METHOD_SLICES

MOST_SCENARIOS = 100


@dataclass(frozen=True)
class Scenario:
    """`label` names a method; a sweep's scenario has `varied` instead."""

    study: Study
    label: str = ""
    varied: Sequence[VariedKey] = ()

    @property
    def title(self) -> str:
        return self.label or ", ".join(
            f"{item.key.partition('.')[2] or item.key}={item.value}" for item in self.varied
        )


def methods(tables: Tables, folder: Path, formats: Sequence[str]) -> list[Scenario]:
    """LOT and LOL, then SOT and SOL on the LOL layout; of these, the ones that the study has the keys for."""
    written = study_of(tables, folder, formats)
    variants: dict[str, Tables] = {}
    if not written.stopes_file:
        sliced, layout = tables, written.layout
        tables = _variant(tables, "layout", "levels", "slices")
        variants["LOT"] = _unscheduled(_variant(tables, "layout", "total", "level_cost"))
        variants["LOL"] = _unscheduled(tables)
        if layout.method == LAYOUT_METHOD_SLICES:
            if not layout.stope_size and not layout.stope_sizes:
                raise bad_parameter(
                    "layout.stope_size", "is required for the boxes that stand beside the slices"
                )
            boxes_only = ("stope_size", "stope_sizes", "pillars")
            variants["slices"] = _unscheduled(_variant(sliced, "layout", "slices", *boxes_only))
    if written.schedule is not None:
        variants["SOT"] = _variant(tables, "schedule", "total", "joint")
        variants["SOL"] = _variant(tables, "schedule", "levels", "joint", "level_delay", "max_active_levels")
        if written.schedule.joint:
            variants["joint"] = _variant(tables, "schedule", "total")
    elif written.stopes_file:
        raise bad_parameter("schedule", "is required with layout.stopes, or there is nothing to compare")
    # Another method may be refused for a key that it cannot follow; it then appears with the reason.
    study_of(variants.get("SOT", tables), folder).check()
    written.check_formats()
    if "LOT" in variants and written.layout.level_cost:
        tell("Notice: LOT has no levels, so its value is not net of layout.level_cost, as that of LOL is.")
    return [Scenario(study_of(variant, folder, formats), label) for label, variant in variants.items()]


def sweep(tables: Tables, folder: Path, formats: Sequence[str], varied: Sequence[str]) -> list[Scenario]:
    """Every combination of the values. One whose keys contradict each other appears with the reason."""
    check_keys(tables)
    values = dict(map(variation, varied))
    if len(values) != len(varied) or len(values) > 2:
        raise InputError("give --vary once or twice, each time with another key")
    if any(key.startswith("export") for key in values):
        raise InputError("the [export] table is the same for all scenarios, so it cannot be varied")
    if (count := prod(map(len, values.values()))) > MOST_SCENARIOS:
        raise InputError(f"that is {count:,} scenarios; a sweep takes at most {MOST_SCENARIOS}")
    scenarios = []
    for texts in product(*values.values()):
        keys = [VariedKey(key=key, value=text) for key, text in zip(values, texts, strict=True)]
        changes = [(item.key, value_of(item.key, item.value)) for item in keys]
        variant = changed(tables, changes)
        if variant != changed(tables, reversed(changes)):
            raise InputError(f"{' and '.join(values)} set the same thing, so they cannot both be varied")
        scenarios.append(Scenario(study_of(variant, folder, formats), varied=keys))
    refusals = [refusal for scenario in scenarios if (refusal := _refusal(scenario.study))]
    if len(refusals) == len(scenarios):
        raise refusals[0]
    scenarios[0].study.check_formats()
    return scenarios


def _variant(tables: Tables, table: str, method: str, *left_out: str) -> Tables:
    kept = {key: value for key, value in tables.get(table, {}).items() if key not in left_out}
    return tables | {table: kept | {"method": method}}


def _unscheduled(tables: Tables) -> Tables:
    return {name: table for name, table in tables.items() if name != "schedule"}


def _refusal(study: Study) -> InputError | None:
    try:
        study.check()
    except InputError as error:
        return error
    return None
