"""What the GP says of each unfinished life, under draws of all that the cells share."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.curves.hyperparameters import Hyperposterior
from gptest.gp.hierarchical.curves.mean_curve import MeanCurve
from gptest.gp.hierarchical.population.inference import Forecasts
from gptest.gp.levels import COUNT, Passages


@dataclass(frozen=True)
class MeanDraws:
    """Each array has a row a draw. Two rows in a row share their hyperparameters."""

    latents: Floats  # (draws, latents)
    linear: Floats  # (draws, groups, levels): the mean log ages of the linear model
    means: Floats  # the same, rising also past the last level that a cell has passed


def forecast(
    seen: Passages,
    groups: Ints,
    curve: MeanCurve,
    design: Tensor,
    posterior: Hyperposterior,
    rng: np.random.Generator,
) -> tuple[MeanDraws, Forecasts]:
    """`design` is that of the kept hyperparameters: (kept or 1, groups, levels, latents)."""
    solution, kept = posterior.solution, torch.from_numpy(posterior.kept)
    # Each draw comes with its mirror image, so that the noise of drawing does not move the median.
    normals = torch.from_numpy(rng.standard_normal((len(kept), solution.mode.shape[1], 1)) * [1, -1])
    noise = torch.linalg.solve_triangular(solution.precision_root[kept].mT, normals, upper=True)
    shift = (design @ noise[:, None]).permute(0, 3, 1, 2)  # (kept, 2, groups, levels)
    linear = solution.means[kept][:, None] + shift
    means = curve.unbend(linear).numpy()

    # Life is the mean plus each level's independent innovation times the last row of L.
    effect = solution.root[kept][:, -1].numpy()
    running = np.flatnonzero(seen.reached < COUNT)
    cell, group, level = np.arange(len(running)), groups[running], seen.reached[running]
    moved = (shift @ solution.whitener[kept].mT[:, None]).numpy()
    residuals = solution.residuals.numpy()[posterior.kept[:, None], running]
    known = _before(residuals * effect[:, None])[:, cell, level][:, None]
    centre = means[:, :, group, -1] + known - _before(moved * effect[:, None, None])[:, :, group, level]

    # The next innovation lies above a bound. At the last level that bound is the cell's age itself.
    size = solution.weights.numpy()[posterior.kept[:, None], running][:, None] ** -0.5
    bound = (residuals[:, cell, level][:, None] - moved[:, :, group, level]) / size
    bound = np.where(level < COUNT - 1, bound, -np.inf).clip(min=-20)
    excess = np.sqrt(2 / np.pi) / special.erfcx(bound / np.sqrt(2))
    later = _before(effect[:, ::-1] ** 2)[:, ::-1][:, None, level]
    variance = effect[:, None, level] ** 2 * (1 - excess * (excess - bound)).clip(0, 1) + later

    centres = np.tile(seen.log_ages[:, -1], (2 * len(kept), 1))
    scales = np.zeros_like(centres)
    centres[:, running] = (centre + effect[:, None, level] * size * excess).reshape(len(centres), -1)
    scales[:, running] = (size * np.sqrt(variance)).reshape(len(centres), -1)
    latents = (solution.mode[kept][..., None] + noise).mT.flatten(0, 1).numpy()
    draws = MeanDraws(latents, linear.flatten(0, 1).numpy(), means.reshape(-1, *means.shape[2:]))
    return draws, Forecasts(
        centres,
        scales,
        np.broadcast_to(seen.log_ages[:, -1], centres.shape),
        running,
        draws.means[:, groups, -1],
        np.linalg.norm(effect, axis=1).repeat(2),
    )


def _before(terms: Floats) -> Floats:
    """The sum of the entries before each one."""
    return np.cumsum(terms, axis=-1) - terms
