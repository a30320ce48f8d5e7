"""Judges a finished plan against the problem's data. It shares no code with the formulations."""

from stopeplan.checker.layout import check_layout
from stopeplan.checker.schedule import check_schedule

__all__ = ["check_layout", "check_schedule"]
