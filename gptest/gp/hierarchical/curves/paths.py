"""The first stage of the hierarchical model: from the cells' passages to a forecast of each life."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.errors import FitError
from gptest.gp.hierarchical.conditions import effects
from gptest.gp.hierarchical.conditions.covariates import Covariate
from gptest.gp.hierarchical.curves.design import Design
from gptest.gp.hierarchical.curves.deviation import HYPERPRIOR
from gptest.gp.hierarchical.curves.forecasts import forecast
from gptest.gp.hierarchical.curves.hyperparameters import explore
from gptest.gp.hierarchical.curves.marginal import Guess, Likelihood, Solution
from gptest.gp.hierarchical.curves.mean_curve import PacePrior, lent_pace
from gptest.gp.hierarchical.curves.process import Process
from gptest.gp.hierarchical.population.inference import EACH, Forecasts
from gptest.gp.hierarchical.prior import Prior
from gptest.gp.levels import COUNT, Passages
from gptest.gp.numerics import exact_algebra

_LENT_THETA_SD = 0.25  # by which similar cells may differ in each log hyperparameter


@dataclass(frozen=True)
class Paths:
    """Attributes:
    forecasts: of each cell's life.
    new_cells: (draws, levels): log ages of cells not yet tested.
    innovations: (levels,): the variance that passing each level settles in a cell's log life.
    used: (groups, levels): the share of its life that a typical cell has used at each level.
    pace: (draws, levels): of the mean curve.
    theta: the posterior mean and sd of each hyperparameter of the deviations.
    modules: the mean, kernel and noise, at that mean.
    """

    forecasts: Forecasts
    new_cells: Floats
    innovations: Floats
    used: Floats
    pace: Floats
    theta: dict[str, tuple[float, float]]
    modules: dict[str, gpytorch.Module]
    effects: effects.Effects | None
    log_evidence: float


def fit_paths(
    seen: Passages,
    covariates: Sequence[Covariate],
    groups: Ints,
    pace: PacePrior,
    own: Mapping[str, gpytorch.Module],
    prior: Prior | None,
    rng: np.random.Generator,
    lawful: bool = False,
) -> Paths:
    """`own` holds a user's modules. `lawful` expects conditions to do little but follow their trends."""
    lent = {}
    with exact_algebra(), torch.no_grad():
        if prior is not None:
            pace = lent_pace(prior.pace, prior.pace_covariance)
            lent = {
                name: (mean, float(np.hypot(sd, _LENT_THETA_SD))) for name, (mean, sd) in prior.theta.items()
            }
        process = Process(seen, pace, lent, **own)
        curve, count = process.curve, len(process.hyperprior)
        design, likelihood = Design(covariates, curve), Likelihood(seen, groups)

        def solve(theta: Tensor, guess: Guess) -> Solution:
            mean, covariance, log_prior = process(theta[:, :count])
            solution = likelihood.solve(
                covariance, mean[:, None] + design.expected, design(theta[:, count:]), guess
            )
            return replace(solution, log_likelihood=solution.log_likelihood + log_prior)

        hyperprior = [*process.hyperprior.values(), *(effects.hyperprior(lawful) if covariates else [])]
        try:
            with torch.inference_mode():
                guess = likelihood.first_guess(curve.log_ages)
                posterior = explore(solve, likelihood, np.array(hyperprior), guess, rng)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError) as error:  # type: ignore[attr-defined]
            raise FitError(
                "The curves are too unlike each other for the hierarchical model. Check them with "
                "`gptest inspect`, fit their groups apart, or use the weibull model."
            ) from error
        process.assign(torch.from_numpy(posterior.mode[:count]))
        kept = posterior.theta[posterior.kept][:, count:]
        draws, forecasts = forecast(seen, groups, curve, design(kept), posterior, rng)
        paces = curve.pace_of(torch.from_numpy(draws.linear.mean(1))).numpy()
        moved = design.effects(kept.numpy(), draws.latents) if covariates else None

    roots, means = posterior.solution.root.numpy()[posterior.kept], draws.means.repeat(EACH, axis=0)
    deviations = (rng.standard_normal((len(roots), 2 * EACH, COUNT)) @ roots.mT).reshape(-1, COUNT)
    # Doubt about how the levels hang together lowers what an early one can settle.
    covariance = (roots @ roots.mT).mean(0) + np.cov(draws.linear.mean(1).T)
    found = zip(posterior.mode.tolist(), np.sqrt(posterior.covariance.diagonal()).tolist(), strict=True)
    return Paths(
        forecasts,
        means[np.arange(len(means)), rng.choice(groups, len(means))] + deviations,
        np.linalg.cholesky(covariance)[-1] ** 2,
        np.maximum.accumulate(np.exp((draws.means - draws.means[..., -1:]).mean(0)).clip(max=1), axis=1),
        paces,
        {name: pair for name, pair in zip(process.hyperprior, found, strict=False) if name in HYPERPRIOR},
        {"mean": process.mean, "kernel": process.kernel.pace, "noise": process.noise},
        moved,
        posterior.log_evidence,
    )
