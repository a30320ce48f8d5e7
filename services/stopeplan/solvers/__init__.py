"""One kind of problem, the back ends that solve it, and what every search has in common."""

from stopeplan.solvers.backend import abandoned, load_solvers
from stopeplan.solvers.monitor import Monitor

__all__ = ["Monitor", "abandoned", "load_solvers"]
