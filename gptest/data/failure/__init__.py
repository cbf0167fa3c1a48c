"""When a cell has failed."""

from gptest.data.failure.curve import Curve
from gptest.data.failure.rule import FailureRule

__all__ = ["Curve", "FailureRule"]
