"""When a cell has failed."""

from gptest.data.failure.rule import Curve, FailureRule

__all__ = ["Curve", "FailureRule"]
