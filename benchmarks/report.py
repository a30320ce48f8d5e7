"""Time, memory and size of the report, and of every other export: python benchmarks/report.py [STOPES.csv]

The baseline is Plotly writing the same 3-D view alone as a page. Each figure is from a fresh process, and
includes its imports. STOPES.csv, a stope list, is scheduled and measured after the generated mines.
"""

import multiprocessing
import resource
import runpy
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from stopeplan.api.plain import to_message
from stopeplan.blockmodel import BlockModel
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.export_pb2 import ExportOptions
from stopeplan.v1.plan_pb2 import Plan

SILVER = {"name": "ag", "grade_unit": "g/t", "price": 0.6, "price_unit": "g", "recovery": 0.9}
ECONOMICS = {"mining_cost": 24, "processing_cost": 12, "milling": "ore_blocks", "metals": [SILVER]}
OTHERS = ("csv", "dxf", "obj", "omf", "datamine", "surpac", "xlsx", "activities", "blocks_csv", "blocks_hdf5")


def scheduled(plan, periods):
    from stopeplan.schedule import optimize_schedule

    rules = pb.ScheduleParameters(periods=periods, discount_rate=0.1)
    return optimize_schedule(plan, rules, pb.SolverOptions(gap=0.5))


def vein(shape, periods, split, folder):
    """Saves a plan, and its model with each block split `split` ways on each axis and roughened."""
    from stopeplan.layout import optimize_layout

    grade = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "deposit.py"))["vein"](1, shape)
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


def exported(kind, folder):
    """Seconds, peak MB and MB written."""
    start = time.perf_counter()
    from stopeplan.economics import value_blocks
    from stopeplan.writers import ExportSource, export

    plan, model = Plan.FromString((folder / "plan").read_bytes()), None
    if plan.HasField("model") and kind in ("report", "figure", "blocks_csv", "blocks_hdf5"):
        with (folder / "model").open("rb") as file:
            model = BlockModel.load(file)
    source = ExportSource(plan, model=lambda: model, ore=lambda m: value_blocks(m, plan.layout.economics).ore)
    paths = export([source], to_message(ExportOptions, {"formats": [kind]}), folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, peak, sum((folder / path).stat().st_size for path in paths) / 1e6


def baseline(folder):
    start = time.perf_counter()
    import plotly.io

    plotly.io.read_json(folder / "figure.json").write_html(folder / "bare.html")
    return time.perf_counter() - start, (folder / "bare.html").stat().st_size / 1e6


def main():
    mines = [(vein, (60, 13, 62), 22, 1), (vein, (60, 13, 62), 22, 4), (vein, (190, 26, 98), 40, 2)]
    mines += [(stope_list, Path(name)) for name in sys.argv[1:]]
    context = multiprocessing.get_context("spawn")
    print(f"{'stopes':>6} {'cells':>10} {'format':<11} {'s':>5} {'peak MB':>7} {'file MB':>7}  over baseline")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for number, (make, *arguments) in enumerate(mines):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                stopes, cells = pool.submit(make, *arguments, folder).result()
                pool.submit(exported, "figure", folder).result()
                bare_seconds, bare_size = pool.submit(baseline, folder).result()
                for kind in ("report", *(OTHERS if number == 2 else ())):
                    seconds, peak, size = pool.submit(exported, kind, folder).result()
                    row = f"{stopes:6,} {cells:10,} {kind:<11} {seconds:5.1f} {peak:7.0f} {size:7.1f}"
                    ratios = f"  time {seconds / bare_seconds:.1f}, size {size / bare_size:.2f}"
                    print(row + ratios * (kind == "report"), flush=True)


if __name__ == "__main__":
    main()
