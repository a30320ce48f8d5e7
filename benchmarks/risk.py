"""Plans over realisations, judged on others that the optimiser did not see.

python -m benchmarks.risk [--seeds 1 2]

It also times the expected-value layout over fifty realisations against the layout on one.
"""

import argparse
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import heading, measure, percent, row, run_study
from benchmarks.studies import EXAMPLES, load
from stopeplan.blockmodel import BlockModel
from stopeplan.economics.risk import cvar
from stopeplan.layout import optimize_layout, value_stopes
from stopeplan.schedule import optimize_schedule
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Plan

SEEN, UNSEEN = 50, 200
PLANS = {
    "mean grade": [
        "layout.grades=estimate",
        "layout.risk_weight=0",
        "schedule.grade_limits[0].across_realisations=false",
    ],
    "expected value": ["layout.risk_weight=0"],
    "risk weight 0.5": [],
    "risk weight 1": ["layout.risk_weight=1"],
}


def model_of(grades: np.ndarray) -> BlockModel:
    return BlockModel.from_arrays({f"ag_{number}": one for number, one in enumerate(grades, 1)})


def unseen_plans(example: Path, seed: int, milling: str, seconds: float) -> None:
    from realisations import realisations

    grades = realisations(seed, SEEN + UNSEEN)
    seen, unseen, first = model_of(grades[:SEEN]), model_of(grades[SEEN:]), None
    for name, settings in PLANS.items():
        study = load(example, [*settings, f"economics.milling={milling}", f"solver.time_limit={seconds}"])
        layout = optimize_layout(seen, study.economics, study.layout, study.solver)
        plan = optimize_schedule(layout, study.schedule, study.solver)
        listed = Plan(stopes=plan.stopes)
        listed.stope_list.file_name = name
        study.schedule.keep_periods = True
        judged = optimize_schedule(
            value_stopes(unseen, study.economics, pb.LayoutParameters(), listed), study.schedule
        )
        layout_risk, risk = judged.layout.risk, judged.schedule.risk
        figures = np.array(
            [layout_risk.value.mean, layout_risk.cvar, risk.npv.mean, cvar(np.array(risk.npvs), 0.1)]
        )
        cells = (
            [f"{figure / 1e6:,.0f} M" for figure in figures]
            if first is None
            else [f"{100 * change:+.2f}%" for change in figures / first - 1]
        )
        first = figures if first is None else first
        chance = statistics.fmean(
            period.risk.miss_chances["schedule.grade_limits[0].min"]
            for period in judged.schedule.production
            if period.tonnes
        )
        row(seed, milling, name, len(plan.stopes), percent(layout.layout.gap, 2), *cells, percent(chance, 0))


def timing(example: Path) -> None:
    study = example.with_name("layout.toml")
    study.write_text(example.read_text("utf-8").partition("[schedule]")[0], "utf-8")
    heading("Realisations", "Layout s, median of 5", "Peak MB")
    for count, pattern in (1, "ag_1"), (SEEN, "ag_#"):
        settings = [f'economics.metals.realisations="{pattern}"', "economics.milling=ore_blocks"]
        runs = [run_study(study, [*settings, "layout.risk_weight=0"]) for _ in range(5)]
        seconds = statistics.median(summary["layout"]["seconds"] for summary, _ in runs)
        row(count, f"{seconds:.2f}", f"{max(run.megabytes for _, run in runs):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2])
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        example = Path(shutil.copy(EXAMPLES / "risk.toml", folder))
        measure([sys.executable, str(EXAMPLES / "realisations.py"), str(example.with_name("simulated.csv"))])
        timing(example)
        print()
        heading(
            "Seed",
            "Milling",
            "Plan",
            "Stopes",
            "Layout gap",
            "Mean value",
            "CVaR of value",
            "Mean NPV",
            "CVaR of NPV",
            "Periods under grade",
        )
        for seed in arguments.seeds:
            for milling in "whole_stope", "ore_blocks":
                unseen_plans(example, seed, milling, arguments.seconds)


if __name__ == "__main__":
    main()
