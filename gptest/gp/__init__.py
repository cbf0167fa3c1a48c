"""Models of a population of fade curves."""

from gptest.gp.base import Fit
from gptest.gp.hierarchical.fitted import HierarchicalFit
from gptest.gp.hierarchical.gain import information_gain
from gptest.gp.hierarchical.saving import load_fit
from gptest.gp.models import fit

__all__ = ["Fit", "HierarchicalFit", "fit", "information_gain", "load_fit"]
