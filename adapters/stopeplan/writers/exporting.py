"""Chooses the files of an export, and has each written."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from stopeplan.api.errors import bad_parameter
from stopeplan.api.parameters import resolve
from stopeplan.v1 import export_pb2 as pb
from stopeplan.writers.source import ExportSource

# Each module has `write(source, options, folder)`, and is imported only when asked for: most bring a library.
_MODULES: dict[int, str] = {
    pb.EXPORT_FORMAT_CSV: "tables",
    pb.EXPORT_FORMAT_SUMMARY: "summary",
}


def export(sources: Sequence[ExportSource], options: pb.ExportOptions, folder: Path) -> list[Path]:
    """Write the files of one job, or of several with their comparison. Paths are relative to `folder`."""
    options = resolve(options, "options")
    if not sources:
        raise bad_parameter("jobs", "is required")
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    if len(sources) == 1 and not sources[0].varied:
        for module in _MODULES.values():
            paths += import_module(f"stopeplan.writers.{module}").write(sources[0], options, folder)
    else:
        from stopeplan.writers.comparison import comparison_table, folder_names
        from stopeplan.writers.tables import write_csv

        for source, name in zip(sources, folder_names(sources), strict=True):
            if not source.error:
                paths += [
                    folder / name / p for p in export([ExportSource(source.plan)], options, folder / name)
                ]
        paths.append(write_csv(comparison_table(sources), folder / "comparison.csv"))
    return [path.relative_to(folder) for path in paths]
