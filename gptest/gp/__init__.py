"""Models of a population of fade curves."""

from gptest.gp.fitting import fit
from gptest.gp.gain import information_gain
from gptest.gp.hierarchical_fit import HierarchicalFit
from gptest.gp.result import Fit
from gptest.gp.saving import load_fit

__all__ = ["Fit", "HierarchicalFit", "fit", "information_gain", "load_fit"]
