"""The first stage of the hierarchical model: from the cells' passages to completed lives."""

from collections.abc import Sequence
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.errors import FitError
from gptest.gp.hierarchical.conditions import effects
from gptest.gp.hierarchical.conditions.covariates import Covariate
from gptest.gp.hierarchical.curves.completion import Completion, complete, new_cells
from gptest.gp.hierarchical.curves.deviation import HYPERPRIOR, DeviationKernel
from gptest.gp.hierarchical.curves.hyperparameters import explore
from gptest.gp.hierarchical.curves.marginal import Guess, Likelihood, Solution
from gptest.gp.hierarchical.curves.mean_curve import MeanCurve, PacePrior, lent_pace
from gptest.gp.hierarchical.prior import HYPERPARAMETERS, Prior
from gptest.gp.levels import Passages
from gptest.gp.numerics import exact_algebra

_LENT_THETA_SD = 0.25  # by which similar cells may differ in each log hyperparameter


@dataclass(frozen=True)
class Paths:
    """Attributes:
    completion: the draws.
    new_cells: (draws, levels): log ages of cells not yet tested.
    innovations: (levels,): the variance that passing each level settles in a cell's log life.
    pace: (draws, levels): of the mean curve.
    theta, theta_sd: the posterior of the deviations' hyperparameters.
    """

    completion: Completion
    new_cells: Floats
    innovations: Floats
    pace: Floats
    theta: Floats
    theta_sd: Floats
    effects: effects.Effects | None
    log_evidence: float


def fit_paths(
    seen: Passages,
    covariates: Sequence[Covariate],
    groups: Ints,
    pace: PacePrior,
    prior: Prior | None,
    rng: np.random.Generator,
    lawful: bool = False,
) -> Paths:
    """`lawful` expects the conditions to move life by their trends, and by little else."""
    hyperprior = list(HYPERPRIOR.values())
    if prior is not None:
        pace = lent_pace(prior.pace, prior.pace_covariance)
        hyperprior = list(zip(prior.theta, np.hypot(prior.theta_sd, _LENT_THETA_SD), strict=True))
    hyperprior += effects.hyperprior(lawful) if covariates else []
    own = slice(HYPERPARAMETERS)

    with exact_algebra(), torch.no_grad():
        curve = MeanCurve(seen, pace)
        kernel, design = DeviationKernel(curve, seen), effects.Design(covariates, curve)
        likelihood = Likelihood(seen, groups)

        def solve(theta: Tensor, guess: Guess) -> Solution:
            return likelihood.solve(kernel.matrices(theta), curve.mean, design(theta[:, own.stop :]), guess)

        normal = gpytorch.priors.NormalPrior(*torch.tensor(hyperprior, dtype=torch.float64).T)
        try:
            posterior = explore(solve, normal, likelihood.first_guess(curve.log_ages), rng)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError) as error:  # type: ignore[attr-defined]
            raise FitError(
                "The curves are too unlike each other for the hierarchical model. Check them with "
                "`gptest inspect`, fit their groups apart, or use the weibull model."
            ) from error
        kept = posterior.theta[posterior.kept][:, own.stop :]
        done = complete(seen, groups, curve, design(kept), posterior, rng)
        roots = posterior.solution.root[posterior.kept].numpy()
        return Paths(
            done,
            new_cells(done.means, groups, roots, rng),
            (roots[:, -1] ** 2).mean(0),
            curve.pace_of(torch.from_numpy(done.linear.mean(1))).numpy(),
            posterior.mode[own],
            np.sqrt(posterior.covariance.diagonal()[own]),
            design.effects(kept.numpy(), done.latents) if covariates else None,
            posterior.log_evidence,
        )
