"""Requirements and guarantees as people read them: rounded to the safe side."""

import math


def up(value: float) -> float:
    """To the digits that `wording.number` shows: three, or all the whole ones."""
    if not value or not math.isfinite(value):
        return value
    steps = 10 ** max(0, 2 - math.floor(math.log10(abs(value))))
    return float(math.ceil(value * steps - 1e-9) / steps)


def down(value: float) -> float:
    return -up(-value) + 0.0


def surely(probability: float) -> float:
    """Down, to the digits that `wording.sureness` shows."""
    return math.floor(1000 * probability + 1e-6) / 1000
