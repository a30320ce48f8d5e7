"""From a block model and prices to the value of each block."""

from stopeplan.economics.values import BlockValues, cutoff_grades, value_blocks

__all__ = ["BlockValues", "cutoff_grades", "value_blocks"]
