"""A block model on a regular grid of cells, whatever file it came from."""

from stopeplan.blockmodel.categories import Categories
from stopeplan.blockmodel.grid import Frame, Grid
from stopeplan.blockmodel.model import BlockModel

__all__ = ["BlockModel", "Categories", "Frame", "Grid"]
