"""Units of grade and price. The keys are the choices that parameters.proto declares."""

GRAMS = {"g": 1.0, "kg": 1e3, "t": 1e6, "oz": 31.1034768, "lb": 453.59237, "ton": 907_184.74}
_TONNES_PER_TON = GRAMS["ton"] / GRAMS["t"]
GRAMS_PER_TONNE = {
    "g/t": 1.0,
    "ppm": 1.0,
    "ppb": 1e-3,
    "%": 1e4,
    "kg/t": 1e3,
    "fraction": 1e6,
    "oz/tonne": GRAMS["oz"],
    "oz/ton": GRAMS["oz"] / _TONNES_PER_TON,
    "lb/ton": GRAMS["lb"] / _TONNES_PER_TON,
}


def metal_in_a_tonne(grade_unit: str, unit: str) -> float:
    """In `unit`, at a grade of 1."""
    return GRAMS_PER_TONNE[grade_unit] / GRAMS[unit]
