"""What joint planning gains over two steps.

python -m benchmarks.joint [STUDY ...] [--seeds 2 3] [--seconds 120]

Generated veins get the example's schedule without its minimums. A study with no schedule gets DEFAULT.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import heading, percent, row, run_study
from benchmarks.studies import generated, load

VEIN = ["periods=22", "discount_rate=0.1", "max_tonnes=3.1e6", "level_delay=2", "max_active_levels=3"]
DEFAULT = ["periods=15", "discount_rate=0.1", "level_delay=1", "max_active_levels=3", "direction=down"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, nargs="*")
    parser.add_argument("--seeds", type=int, nargs="*", default=[2, 3, 4, 5, 6])
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    heading(
        "Study",
        "Two-step NPV",
        "Its gap",
        "Joint NPV",
        "Gain",
        "Joint gap",
        "Layout value given up",
        "Peak MB",
    )
    with tempfile.TemporaryDirectory() as folder:
        runs = [(study, [] if load(study, []).schedule else DEFAULT) for study in arguments.studies]
        for study, rules in [*runs, *((generated(Path(folder), seed), VEIN) for seed in arguments.seeds)]:
            settings = [f"schedule.{rule}" for rule in (*rules, "joint=true")]
            summary, run = run_study(
                study, [*settings, "layout.method=levels", f"solver.time_limit={arguments.seconds}"]
            )
            result, joint = summary["schedule"], summary["schedule"]["joint"]
            before = joint.get("two_step_npv")
            row(
                study.stem,
                f"{before:,.0f}" if before else "none",
                percent(joint["two_step_bound"] / before - 1 if before else None, 2),
                f"{result['npv']:,.0f}",
                percent(joint.get("gain"), 2),
                percent(result["gap"], 1),
                percent(1 - summary["layout"]["value"] / joint["two_step_value"], 1),
                f"{run.megabytes:.0f}",
            )


if __name__ == "__main__":
    main()
