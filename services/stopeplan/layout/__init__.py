"""From block values to stopes."""

from stopeplan.layout.listed import value_stopes
from stopeplan.layout.optimize import optimize_layout

__all__ = ["optimize_layout", "value_stopes"]
