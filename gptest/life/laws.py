"""How a stress moves life."""

import re

import numpy as np

from gptest._arrays import Floats
from gptest.errors import InputError

LAWS = ("arrhenius", "power")
BOLTZMANN = 8.617333262e-5  # eV/K


def degrees(name: str) -> str:
    """C, F or K: the scale of temperature that a column's name ends in."""
    found = re.search(r"(?:[\W_º]|deg(?:rees?)?)([fk])\W*$|(f)ahrenheit|(k)elvin", name, re.IGNORECASE)
    return "".join(found.groups("")).upper() if found else "C"


def linearised(law: str | None, name: str, stress: Floats) -> Floats:
    """The scale on which log life is a straight line. Its slope is in eV, or the n of life ∝ stress⁻ⁿ."""
    if law == "arrhenius":
        kelvin = {"C": stress + 273.15, "F": (stress + 459.67) / 1.8, "K": stress}[degrees(name)]
        if ((kelvin < 150) | (kelvin > 500)).any():
            raise InputError(
                f"{name} is no test temperature at {stress[np.abs(kelvin - 300).argmax()]:g}. "
                "An Arrhenius trend reads °C, or kelvin or °F from a column whose name ends in _k or _f."
            )
        return 1 / (BOLTZMANN * kelvin)
    if law == "power":
        if (stress <= 0).any():
            raise InputError(f"A power law needs {name} above 0, not {stress.min():g}.")
        return -np.log(stress)
    return stress


def outside(name: str, value: float, tested: Floats) -> str | None:
    """A warning, if `value` is."""
    if tested.min() <= value <= tested.max():
        return None
    return (
        f"{name} {value:g} lies outside the tested range, {tested.min():g} to {tested.max():g}. "
        "This extrapolates, and holds only if the cells fail there in the same way."
    )
