"""report.html: one page that works offline. Figures are plain Plotly dictionaries; Jinja2 fills the page."""

from stopeplan.writers.report.page import write, write_comparison

__all__ = ["write", "write_comparison"]
