"""Statistics of failure times."""

from gptest.life.distribution import Estimate, LifeDistribution

__all__ = ["Estimate", "LifeDistribution"]
