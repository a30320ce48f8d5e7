"""From block values to stopes."""

from stopeplan.layout.optimize import best_stopes, optimize_layout
from stopeplan.layout.stopes import measured, mined_shares

__all__ = ["best_stopes", "measured", "mined_shares", "optimize_layout"]
