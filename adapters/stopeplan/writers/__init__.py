"""Plans as files: tables, solids, the flagged block model and the report. One module a format."""

from stopeplan.writers.exporting import export
from stopeplan.writers.source import ExportSource

__all__ = ["ExportSource", "export"]
