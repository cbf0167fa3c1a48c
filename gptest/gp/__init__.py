"""Models of a population of fade curves."""

from gptest.gp.fitting import fit
from gptest.gp.result import Fit

__all__ = ["Fit", "fit"]
