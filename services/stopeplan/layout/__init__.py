"""From block values to stopes."""

from stopeplan.layout.optimize import optimize_layout

__all__ = ["optimize_layout"]
