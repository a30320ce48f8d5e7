"""Tiny mines, written as a study file would have them. At these prices a tonne earns its grade less 30."""

import numpy as np

from stopeplan.api.plain import to_message
from stopeplan.blockmodel import BlockModel
from stopeplan.layout import optimize_layout
from stopeplan.v1 import parameters_pb2 as pb

METAL = {"name": "ag", "grade_unit": "g/t", "price": 1, "price_unit": "g", "recovery": 1}
ECONOMICS = {"mining_cost": 20, "processing_cost": 10, "metals": [METAL]}
SLICES = {
    "strike": "x",
    "heights": [20],
    "lengths": [10, 20],
    "min_width": 10,
    "max_width": 20,
    "wall_step": 10,
}


def patchy(seed, shape, block=(10, 10, 10), origin=(0, 0, 0)):
    """Half ore and half barren, with uneven densities, two rock types and a flag on a few blocks."""
    random = np.random.default_rng(seed)
    columns = {
        "ag": random.uniform(20, 130, shape) * (random.random(shape) < 0.55),
        "rock": random.choice(["fresh", "oxide"], shape),
        "flag": random.random(shape) < 0.08,
    }
    return BlockModel.from_arrays(columns, block, random.uniform(2, 3, shape), origin)


def graded(grades, **more):
    return BlockModel.from_arrays({"ag": grades}, **more)


def slices(**changes):
    return {"method": "slices", "slices": SLICES | changes}


def lay_out(model, layout, economics=ECONOMICS, solver=None, **more):
    options = to_message(pb.SolverOptions, {"gap": 0, "threads": 1, **(solver or {})})
    messages = to_message(pb.Economics, economics), to_message(pb.LayoutParameters, layout)
    return optimize_layout(model, *messages, options, **more)
