"""Times slices beside boxes on levels, and checks the targets: python -m benchmarks.slices [STUDY.toml ...].

Each study given must have method = "slices". It is run as it stands, and with rib pillars of 5 m.
"""

import argparse
import os
import sys
import tempfile
import tomllib
from pathlib import Path

from benchmarks.measure import heading, row, run_study
from benchmarks.studies import PAPER_SHAPE, deposit, load, model_of
from stopeplan.api.plain import to_message
from stopeplan.blockmodel import BlockModel
from stopeplan.layout import optimize_layout
from stopeplan.v1 import parameters_pb2 as pb

MOST_SECONDS, MOST_GROWTH = 10, 20
STUDY = Path(__file__).parents[1] / "examples" / "slices.toml"
SHAPES = {
    "the example's": PAPER_SHAPE,
    "longer and deeper": (190, 13, 196),
    "larger every way": (129, 28, 134),
}
SLICES = {"strike": "x", "heights": [60], "lengths": [20, 30, 40, 50], "min_width": 10, "max_width": 100}
LAYOUTS = {
    "levels": {"stope_size": [40, 40, 60]},
    "slices": {"method": "slices", "slices": SLICES | {"wall_step": 2, "waste_pillar": 10}},
}


def report(
    name: str, model: BlockModel, boxes: pb.LayoutParameters, slices: pb.LayoutParameters, economics
) -> float:
    """The seconds that slices take."""
    baseline, result = (optimize_layout(model, economics, layout).layout for layout in (boxes, slices))
    row(
        name,
        f"{model.grid.cells:,}",
        f"{result.value:,.0f}",
        f"{result.gap:g}",
        f"{result.value / baseline.value - 1:+.1%}",
        f"{result.seconds:.1f}",
        f"{result.seconds / baseline.seconds:.1f}",
    )
    return result.seconds


def first_run(study: Path) -> float:
    """The seconds of a layout that has to compile its kernel."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        summary, run = run_study(study, [])
        del os.environ["NUMBA_CACHE_DIR"]
    seconds = summary["layout"]["seconds"]
    print(f"\n{study.stem} on a first run: layout {seconds:.1f} s, whole command {run.seconds:.1f} s.")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", type=Path)
    parser.add_argument(
        "--box", nargs=3, type=float, default=[20, 10, 30], help="the boxes beside those studies"
    )
    arguments = parser.parse_args()
    economics = to_message(pb.Economics, tomllib.loads(STUDY.read_text("utf-8"))["economics"])
    layouts = [to_message(pb.LayoutParameters, layout) for layout in LAYOUTS.values()]
    for layout in layouts:
        optimize_layout(BlockModel.from_arrays({"ag": deposit.vein(0, (12, 13, 12))}), economics, layout)

    heading("Deposit", "Cells", "Value", "Gap", "Against boxes", "Seconds", "Times boxes' seconds")
    generated = [
        report(f"vein, {name}", BlockModel.from_arrays({"ag": deposit.vein(1, shape)}), *layouts, economics)
        for name, shape in SHAPES.items()
    ]
    seconds = generated[:1]
    for path in arguments.studies:
        for name, settings in (path.stem, []), (f"{path.stem}, ribs", ["layout.slices.rib_pillar=5"]):
            study = load(path, settings)
            boxes = pb.LayoutParameters(stope_size=arguments.box, pillars=[0, 0])
            boxes.pillars["xy".index(study.layout.slices.strike)] = study.layout.slices.rib_pillar
            seconds.append(report(name, model_of(study), boxes, study.layout, study.economics))
    seconds += map(first_run, arguments.studies)
    growth = max(generated[1:]) / generated[0]
    print(f"\nTen times the cells take at most {growth:.1f} times as long.")
    if max(seconds) >= MOST_SECONDS or growth > MOST_GROWTH:
        sys.exit(f"Missed: the targets are under {MOST_SECONDS} s, and at most {MOST_GROWTH} times as long.")


if __name__ == "__main__":
    main()
