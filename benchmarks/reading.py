"""Times the block-model readers beside pandas.read_csv, and checks the targets.

Each measurement is a fresh process. Its time leaves out imports; its peak memory does not.
"""

import argparse
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

MOST_RATIO, MOST_MEGABYTES, MOST_GROWTH, MOST_STACK_MEGABYTES = 1.5, 2000, 1.3, 1000
PAPER_SHAPE, REALISATIONS = (60, 13, 62), 50


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_table(path: Path, rows: int, kind: str) -> None:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import csv

    from stopeplan.blockmodel import Frame

    rng = np.random.default_rng(0)
    index = np.column_stack(np.unravel_index(np.arange(rows), (rows // 20_000 + 1, 200, 100)))
    points = (index + 0.5) * [10, 8, 5] + [512_000, 7_012_000, -300]
    columns = {}
    if kind == "rotated":
        points = Frame(25, (512_000, 7_012_000, 0)).to_world(points).round(3)
    elif kind == "sub-blocked":
        height = rng.choice([5, 2.5, 1.25], rows)
        points[:, 2] -= (5 - height) / 2
        columns = {"dx": 10, "dy": 8, "dz": height}
    columns |= {name: rng.lognormal(0, 1, rows).round(4) for name in ("au", "cu")}
    columns |= {"density": rng.uniform(2.5, 3.2, rows).round(3), "rock": rng.choice(["OX", "TR", "FR"], rows)}
    table = pa.Table.from_pandas(pd.DataFrame(points, columns=list("xyz")).assign(**columns))
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    if kind == "untidy":
        with path.open("a") as file:
            file.write("# A comment sends the whole file down the row-by-row path.\nTotal,,,,,,\n")


def write_stack(path: Path, kind: str) -> None:
    import h5py

    grades = np.random.default_rng(0).lognormal(5, 0.6, (REALISATIONS, *PAPER_SHAPE)).round(2)
    if kind == "GSLIB":
        header = f"Simulations\n1 {' '.join(map(str, PAPER_SHAPE))} 5 5 5 10 10 10 {REALISATIONS}\nag"
        path.write_text("\n".join([header, *map(str, grades.transpose(0, 3, 2, 1).ravel().tolist()), ""]))
    else:
        with h5py.File(path, "w") as file:
            file["ag"] = grades
            file.attrs["block_size"] = 10


def with_pandas(path: Path, one_thread: bool = False) -> tuple[float, float]:
    """From version 3.1, pandas parses on every core unless told otherwise."""
    import pandas as pd

    if one_thread:
        with suppress(pd.errors.OptionError):
            pd.set_option("mode.max_threads", 1)
    warnings.simplefilter("ignore", pd.errors.DtypeWarning)
    start = time.perf_counter()
    pd.read_csv(path)
    return time.perf_counter() - start, peak_megabytes()


def with_stopeplan(path: Path, rows: int, stack: bool = False) -> tuple[float, float]:
    """A stack is also stored and loaded again, and every realisation is put on the grid."""
    import pandas  # noqa: F401  Arrow would import it on the clock.

    from stopeplan.blockmodel import BlockModel
    from stopeplan.readers import read_block_model
    from stopeplan.v1.block_model_pb2 import ReadOptions

    start = time.perf_counter()
    model = read_block_model(path, path.name, ReadOptions(density=2.7))
    assert model.info.blocks == rows
    if stack:
        with (stored := path.with_name("stored")).open("wb") as file:
            model.save(file)
        model = BlockModel.load(stored)
        assert len([model.content(name) for name in model.matching("ag_*", "column")]) == REALISATIONS
    return time.perf_counter() - start, peak_megabytes()


def measure(path: Path, rows: int, kind: str, repeats: int) -> tuple[float, float, float]:
    """The best time, its ratio to the baseline's best, and the peak memory."""
    apart(write_table, path, rows, kind)
    runs = [(apart(with_stopeplan, path, rows), apart(with_pandas, path)) for _ in range(repeats)]
    (seconds, megabytes), (baseline, its_megabytes) = map(min, zip(*runs, strict=True))
    single = min(apart(with_pandas, path, True)[0] for _ in range(repeats))
    print(
        f"{kind:12} {rows:>10,} rows {seconds:6.2f} s {megabytes:6.0f} MB   "
        f"pandas {baseline:5.2f} s {its_megabytes:5.0f} MB   ratio {seconds / baseline:.2f}   "
        f"on one thread {single:5.2f} s   ratio {seconds / single:.2f}",
        flush=True,
    )
    return seconds, seconds / baseline, megabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    kinds = ["regular", "rotated", "sub-blocked", "untidy", "realisations"]
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    arguments = parser.parse_args()
    met = {}
    with TemporaryDirectory() as folder:
        path = Path(folder, "model")
        for kind in arguments.kinds:
            if kind == "regular":
                fifth = measure(path, arguments.rows // 5, kind, arguments.repeats)
                seconds, ratio, megabytes = measure(path, arguments.rows, kind, arguments.repeats)
                met[f"within {MOST_RATIO} times pandas"] = ratio <= MOST_RATIO
                met[f"under {MOST_MEGABYTES} MB"] = megabytes < MOST_MEGABYTES
                met["time in line with rows"] = seconds <= 5 * MOST_GROWTH * fifth[0]
                met["memory in line with rows"] = megabytes <= 5 * MOST_GROWTH * fifth[2]
            elif kind == "realisations":
                for format in ("GSLIB", "HDF5"):
                    apart(write_stack, path, format)
                    seconds, megabytes = apart(with_stopeplan, path, int(np.prod(PAPER_SHAPE)), True)
                    print(f"{format:12} {REALISATIONS} realisations {seconds:6.2f} s {megabytes:6.0f} MB")
                    met[f"{format} realisations under {MOST_STACK_MEGABYTES} MB"] = (
                        megabytes < MOST_STACK_MEGABYTES
                    )
            else:
                measure(path, arguments.rows // (5 if kind == "untidy" else 1), kind, arguments.repeats)
    for target, reached in met.items():
        print(f"{'met' if reached else 'MISSED':7}{target}")
    return 0 if all(met.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
