"""The fixed Matérn kernel of the priors over paces and over conditions."""

from functools import cache

import gpytorch
import torch
from torch import Tensor


@cache
def _matern() -> gpytorch.kernels.MaternKernel:
    kernel = gpytorch.kernels.MaternKernel(nu=1.5).double()
    kernel.lengthscale = torch.ones(1, 1, dtype=torch.float64)
    return kernel.requires_grad_(False)


def matern(x: Tensor) -> Tensor:
    """Matérn 3/2 correlations of points (..., n, d) that are already in units of their length scale."""
    correlations: Tensor = _matern().forward(x, x)
    return correlations
