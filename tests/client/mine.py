"""A mine small enough to work out by hand: three stopes pay, one above another."""

import numpy as np
import pandas as pd

ECONOMICS = {
    "mining_cost": 24,
    "processing_cost": 12,
    "milling": "ore_blocks",
    "metals": [{"name": "ag", "grade_unit": "g/t", "price": 0.6, "price_unit": "g", "recovery": 0.9}],
}
STOPE_SIZE = [40, 40, 120]
STOPE_TONNES = 40 * 40 * 120 * 2.5
GRADES = (300, 200, 100)


def stope_values(price=0.6):
    values = [STOPE_TONNES * (grade * price * 0.9 - 36) for grade in GRADES]
    return [value for value in values if value > 0]


VALUE = sum(stope_values())
# Neighbours are never mined together, so the first and third stopes cannot both go before the second.
NPV = sum(value / 1.1**period for period, value in enumerate(stope_values(), 1))

STUDY = """\
[model]
path = "mine.csv"

[economics]
mining_cost = 24
processing_cost = 12
milling = "ore_blocks"

[[economics.metals]]
name = "ag"
grade_unit = "g/t"
price = 0.6
price_unit = "g"
recovery = 0.9

[layout]
stope_size = [40, 40, 120]

[schedule]
periods = 3
discount_rate = 0.1
max_tonnes = 500e3
"""


def blocks():
    i, j, k = np.indices((4, 2, 6)).reshape(3, -1)
    grade = np.where(i < 2, np.repeat(GRADES, 2)[k], 0)
    return pd.DataFrame({"x": 10 + 20 * i, "y": 10 + 20 * j, "z": 30 + 60 * k, "ag": grade, "density": 2.5})


def write(folder):
    """Writes mine.csv and its study, and gives the study's path."""
    blocks().to_csv(folder / "mine.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


def hard_stopes():
    """A list whose schedule is quick to find and far too slow to prove."""
    random = np.random.default_rng(0)
    i, j, k = np.indices((12, 5, 6)).reshape(3, -1)
    tonnes = random.uniform(60e3, 140e3, i.size)
    bounds = {
        f"{axis}_{end}": 30.0 * (index + step)
        for axis, index in zip("xyz", (i, j, k), strict=True)
        for end, step in (("min", 0), ("max", 1))
    }
    value = tonnes * random.uniform(10, 90, i.size)
    return pd.DataFrame(
        {"stope_id": [f"S{n}" for n in range(i.size)], **bounds, "tonnes": tonnes, "value": value}
    )


HARD_SCHEDULE = {"periods": 24, "discount_rate": 0.1, "max_tonnes": 1.8e6, "level_delay": 1}
HARD_SOLVER = {"time_limit": 200, "gap": 0, "threads": 1}
