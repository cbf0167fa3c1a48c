"""A researcher's own gpytorch mean and kernel."""

import gpytorch
import numpy as np
import pytest
import torch

import gptest
from tests.gp.populations import lives_of, table

LIVES = lives_of(12)


def fit(power=1.5, **options):
    return gptest.fit(gptest.read(table(LIVES, power=power).query("cycle <= 450")), nominal=1.0, **options)


def test_a_copy_of_your_kernel_is_fitted_and_its_prior_counts():
    kernel = gpytorch.kernels.RBFKernel()
    free, before = fit(kernel=kernel), gpytorch.kernels.RBFKernel().lengthscale.item()
    assert kernel.lengthscale.item() == before
    assert abs(free.modules["kernel"].lengthscale.item() - before) > 0.1
    assert free.b_life(10) == pytest.approx(fit().b_life(10), rel=0.05)
    held = fit(kernel=gpytorch.kernels.RBFKernel(lengthscale_prior=gpytorch.priors.NormalPrior(0.3, 0.01)))
    assert held.modules["kernel"].lengthscale.item() == pytest.approx(0.3, abs=0.03)


def test_your_mean_learns_whether_fade_speeds_up_or_slows():
    mean = gpytorch.means.LinearMean(1, bias=False).initialize(weights=torch.zeros(1, 1))
    speeding, slowing = (fit(power, mean=mean).modules["mean"].weights.item() for power in (2.0, 0.5))
    assert speeding < -0.1 < 0.1 < slowing


def test_the_default_modules_are_gpytorchs():
    modules = fit().modules
    assert isinstance(modules["kernel"], gpytorch.kernels.MaternKernel)
    assert isinstance(modules["mean"], gpytorch.means.Mean)
    assert np.isfinite(modules["noise"].log_sd.item())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kernel": "rbf"}, "pooled"),
        ({"kernel": gpytorch.kernels.RBFKernel(ard_num_dims=3)}, r"\(n, 1\) tensor"),
        ({"mean": gpytorch.means.LinearMean(2)}, r"\(n, 1\) tensor"),
        ({"kernel": gpytorch.kernels.SpectralMixtureKernel(5)}, "limit is 12"),
    ],
)
def test_a_module_that_cannot_serve_says_why(options, cause):
    with pytest.raises(gptest.InputError, match=cause):
        fit(**options)
