"""The value of each cell of a block model."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stopeplan.api.consistency import resolve_economics
from stopeplan.api.errors import bad_parameter
from stopeplan.blockmodel import BlockModel
from stopeplan.api.units import GRAMS, GRAMS_PER_TONNE
from stopeplan.v1.parameters_pb2 import MILLING_ORE_BLOCKS, Economics, Metal


@dataclass(frozen=True)
class BlockValues:
    """Arrays indexed [x, y, z]. `content` is tonnes times grade, by metal name."""

    value: NDArray[np.float64]
    tonnes: NDArray[np.float64]
    milled_tonnes: NDArray[np.float64]
    ore: NDArray[np.bool_]
    content: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def value_blocks(model: BlockModel, economics: Economics) -> BlockValues:
    """value = revenue - mining_cost x tonnes - processing_cost x milled tonnes.

    A cell is ore when its revenue covers both costs. Under `ore_blocks` only ore is milled and earns.
    """
    economics = resolve_economics(economics)
    if economics.HasField("value_column"):
        return _ready_values(model, economics)
    tonnes = model.tonnes()
    content, notices = {}, []
    revenue = np.zeros_like(tonnes)
    for index, metal in enumerate(economics.metals):
        key = f"economics.metals[{index}]"
        content[metal.name] = model.content(model.column(metal.column, f"{key}.column"))
        richest = float(np.max(content[metal.name] / np.where(tonnes > 0, tonnes, np.inf)))
        if richest * GRAMS_PER_TONNE[metal.grade_unit] > GRAMS["t"] * (1 + 1e-9):
            raise bad_parameter(
                f"{key}.grade_unit",
                f"cannot be '{metal.grade_unit}': column '{metal.column}' reaches {richest:g}, "
                "which would be more metal than rock",
            )
        if metal.selling_cost > metal.price:
            notices.append(f"{key}.selling_cost is above its price, so {metal.name} counts as a penalty.")
        revenue += content[metal.name] * revenue_per_grade(metal)
    ore = (revenue >= (economics.mining_cost + economics.processing_cost) * tonnes) & (revenue > 0)
    milled = ore if economics.milling == MILLING_ORE_BLOCKS else np.ones_like(ore)
    value = milled * (revenue - economics.processing_cost * tonnes) - economics.mining_cost * tonnes
    return BlockValues(value, tonnes, milled * tonnes, ore, content, notices)


def revenue_per_grade(metal: Metal) -> float:
    """What one tonne milled earns for each unit of this metal's grade."""
    sold = GRAMS_PER_TONNE[metal.grade_unit] / GRAMS[metal.price_unit] * metal.recovery
    return sold * (metal.price - metal.selling_cost)


def cutoff_grades(economics: Economics) -> dict[str, float]:
    """By metal, the grade at which it alone pays for mining and processing."""
    cost = economics.mining_cost + economics.processing_cost
    rates = {metal.name: revenue_per_grade(metal) for metal in resolve_economics(economics).metals}
    return {name: cost / rate for name, rate in rates.items() if rate > 0}


def _ready_values(model: BlockModel, economics: Economics) -> BlockValues:
    value = model.total(model.column(economics.value_column, "economics.value_column"))
    tonnes, absent = model.tonnes(), model.absent_tonnes()
    sorted_out = economics.milling == MILLING_ORE_BLOCKS
    notices = []
    if (absent > 1e-6 * tonnes)[~model.closed()].any():
        if not economics.HasField("mining_cost"):
            raise bad_parameter(
                "economics.mining_cost",
                "is needed to price the rock that the file leaves out, which has no entry in "
                'economics.value_column; give it (0 if that rock is free), or set model.absent = "forbidden"',
            )
        cost = economics.mining_cost + (0 if sorted_out else economics.processing_cost)
        notices.append(f"Rock that the file leaves out has no value there, and costs {cost:g} a tonne.")
        value = value - cost * absent
    ore = value > 0
    return BlockValues(value, tonnes, tonnes * ore if sorted_out else tonnes, ore, notices=notices)
