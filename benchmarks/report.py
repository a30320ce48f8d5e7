"""Time, memory and size of the report and the other exports: python -m benchmarks.report [STOPES.csv]

The baseline is Plotly writing the same 3-D view alone as a page. Each figure is of a whole fresh process.
STOPES.csv, a stope list, is scheduled and measured after the generated mines.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import heading, measure, row
from stopeplan.api.plain import to_message
from stopeplan.blockmodel import BlockModel
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.export_pb2 import ExportOptions
from stopeplan.v1.plan_pb2 import Plan

SILVER = {"name": "ag", "grade_unit": "g/t", "price": 0.6, "price_unit": "g", "recovery": 0.9}
ECONOMICS = {"mining_cost": 24, "processing_cost": 12, "milling": "ore_blocks", "metals": [SILVER]}
OTHERS = ("csv", "dxf", "obj", "omf", "datamine", "surpac", "xlsx", "activities", "blocks_csv", "blocks_hdf5")
BASELINE = "import sys, plotly.io; plotly.io.read_json(sys.argv[1]).write_html(sys.argv[2])"


def scheduled(plan, periods):
    from stopeplan.schedule import optimize_schedule

    rules = pb.ScheduleParameters(periods=periods, discount_rate=0.1)
    return optimize_schedule(plan, rules, pb.SolverOptions(gap=0.5))


def vein(shape, periods, split, folder):
    """Saves a plan, and its model with each block split `split` ways on each axis and roughened."""
    from benchmarks.studies import deposit
    from stopeplan.layout import optimize_layout

    grade = deposit.vein(1, shape)
    economics, boxes = to_message(pb.Economics, ECONOMICS), pb.LayoutParameters(stope_size=[40, 40, 120])
    layout = optimize_layout(
        BlockModel.from_arrays({"ag": grade}), economics, boxes, pb.SolverOptions(gap=0.1)
    )
    grade = np.kron(grade, np.ones([split] * 3))
    grade *= np.random.default_rng(0).lognormal(0, 0.3, grade.shape)
    with (folder / "model").open("wb") as file:
        BlockModel.from_arrays({"ag": grade.round(2)}, [10 / split] * 3).save(file)
    (folder / "plan").write_bytes(scheduled(layout, periods).SerializeToString())
    return len(layout.stopes), grade.size


def stope_list(path, folder):
    from stopeplan.readers import read_stope_list

    plan = scheduled(read_stope_list(path, path.name), 40)
    (folder / "plan").write_bytes(plan.SerializeToString())
    return len(plan.stopes), 0


def write(kind, folder):
    """What the server's worker does for one format."""
    from stopeplan.economics import value_blocks
    from stopeplan.writers import ExportSource, export

    plan, model = Plan.FromString((folder / "plan").read_bytes()), None
    if plan.HasField("model") and kind in ("report", "figure", "blocks_csv", "blocks_hdf5"):
        with (folder / "model").open("rb") as file:
            model = BlockModel.load(file)
    source = ExportSource(plan, model=lambda: model, ore=lambda m: value_blocks(m, plan.layout.economics).ore)
    export([source], to_message(ExportOptions, {"formats": [kind]}), folder / kind)


def python(*arguments):
    run = measure([sys.executable, *map(str, arguments)], seconds=300)
    if run.status:
        sys.exit(run.capped or run.output)
    return run


def exported(kind, folder):
    run = python("-c", f"from benchmarks.report import *; write({kind!r}, Path({str(folder)!r}))")
    return run, sum(path.stat().st_size for path in (folder / kind).iterdir()) / 1e6


def main():
    mines = [(vein, (60, 13, 62), 22, 1), (vein, (60, 13, 62), 22, 4), (vein, (190, 26, 98), 40, 2)]
    mines += [(stope_list, Path(name)) for name in sys.argv[1:]]
    heading(
        "Stopes", "Cells", "Format", "Seconds", "Peak MB", "File MB", "Time / baseline", "Size / baseline"
    )
    for number, (make, *arguments) in enumerate(mines):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            mine = [f"{count:,}" for count in make(*arguments, folder)]
            exported("figure", folder)
            bare = python("-c", BASELINE, folder / "figure" / "figure.json", folder / "bare.html")
            bare_size = (folder / "bare.html").stat().st_size / 1e6
            for kind in ("report", *(OTHERS if number == 2 else ())):
                run, size = exported(kind, folder)
                ratios = [f"{run.seconds / bare.seconds:.1f}", f"{size / bare_size:.2f}"]
                figures = f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", f"{size:.1f}"
                row(*mine, kind, *figures, *(ratios if kind == "report" else ["", ""]))


if __name__ == "__main__":
    main()
