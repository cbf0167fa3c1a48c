"""The second stage of the hierarchical model: the posterior of the population, from the lives' forecasts.

A cell's forecast, divided by that for a new cell, is what its curve says about its life. So a cell that
has shown nothing changes nothing, and one that has only survived counts as a suspension. Each life is
summed out on a grid, which makes the likelihood of many candidate populations one matrix product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.population.candidates import (
    BLOCKS,
    BOX,
    NODES,
    NODES32,
    POINTS,
    REACH,
    SIZE,
    WIDTHS,
    Candidates,
    Singles,
    closer,
    first_candidates,
)
from gptest.gp.hierarchical.population.families import Populations

FREEDOM = 5.0  # cells are Student-t processes, so that an odd one does not set the spread of the rest
EACH = 8  # sets of lives drawn for each draw of the forecasts

_CHUNK = 64  # cells at a time, which bounds the memory
_RESOLVED = 32  # cells, up to which those are close enough together


@dataclass(frozen=True)
class SpreadPrior:
    """A prior on the log of the sd of log life: vague, or half of it on what an earlier test found."""

    lent: tuple[float, float] | None = None

    # Measured batches spread by 4% to 40%, so this is nearly flat over them, and leans to the safe side.
    MEAN, SD = float(np.log(0.3)), 1.3

    def log_density(self, log_sd: Floats) -> Floats:
        parts = [(self.MEAN, self.SD), *filter(None, [self.lent])]
        logs = [-(((log_sd - mean) / sd) ** 2) / 2 - np.log(sd) for mean, sd in parts]
        return np.asarray(logs[0] if len(logs) == 1 else np.logaddexp(*logs))


@dataclass(frozen=True)
class Forecasts:
    """Each cell's log life as a Student-t above its log age, for each draw of what the cells share.

    Attributes:
        centres, scales, ages: (draws, cells). A failed cell has its life, and a scale of 0.
        running: the cells that have not failed.
        usual, usual_scale: (draws, cells) and (draws,): the forecast before a cell showed anything.
    """

    centres: Floats
    scales: Floats
    ages: Floats
    running: Ints
    usual: Floats
    usual_scale: Floats

    @classmethod
    def known(cls, log_lives: Floats) -> "Forecasts":
        none = np.zeros_like(log_lives)
        return cls(log_lives, none, log_lives, np.empty(0, np.int64), none, none[:, 0])

    def less(self, shifts: Floats) -> "Forecasts":
        return replace(
            self, centres=self.centres - shifts, ages=self.ages - shifts, usual=self.usual - shifts
        )


class Inference:
    """Attributes:
    centre, unit: (draws,): where each draw's grid lies, in log life.
    candidates: in blocks, (blocks, points). Draw d belongs to block d % blocks.
    weights: (draws, points): the posterior of each draw's candidates.
    """

    def __init__(self, forecasts: Forecasts, family: str | None, prior: SpreadPrior) -> None:
        self.forecasts, self._prior = forecasts, prior
        guess = np.maximum(forecasts.centres, forecasts.ages)
        draws, cells = guess.shape
        # The floor keeps identical lives from giving a spread of zero.
        variance = guess.var(1) + (forecasts.scales**2).mean(1) + 1e-6 + (cells == 1) * np.exp(2 * prior.MEAN)
        self.centre, self.unit = guess.mean(1), np.sqrt(variance)
        self._failures = _histogram(self._standard(np.delete(guess, forecasts.running, axis=1)))

        # A few draws find where the posterior lies. With many cells they close in on it by stages.
        scouts, candidates = np.linspace(0, draws - 1, 4).astype(int)[None], first_candidates(family)
        stages = 1 + max(int(np.ceil(np.log(cells / _RESOLVED) / np.log(4))), 0)
        for stage in range(stages):
            heat = min(_RESOLVED * 4**stage / cells, 1.0)
            weights = self._posterior(scouts, candidates, heat)[0].mean(0)
            candidates = closer(candidates, weights, BOX / 2**stage, 1 if stage < stages - 1 else BLOCKS)
        self.candidates, self._blocks = candidates, np.arange(draws).reshape(-1, BLOCKS).T
        self.weights = self._posterior(self._blocks, candidates, 1.0).transpose(1, 0, 2).reshape(draws, -1)

    def choose(self, repeats: int, rng: np.random.Generator) -> Ints:
        """(draws, repeats): candidates from each draw's posterior."""
        draws = len(self.weights)
        # One even comb over all the draws, so that draws with like weights choose unlike candidates.
        teeth = (np.arange(repeats) + (rng.permutation(draws)[:, None] + 0.5) / draws) / repeats
        rows = np.arange(draws)[:, None]
        found = np.searchsorted((self.weights.cumsum(1) + rows).ravel(), teeth + rows) - rows * POINTS
        return np.asarray(rng.permuted(found.clip(0, POINTS - 1), axis=1))

    def populations(self, chosen: Ints) -> Populations:
        at, unit = (np.arange(len(chosen))[:, None] % BLOCKS, chosen), self.unit[:, None]
        mean = self.centre[:, None] + unit * self.candidates.mean[at]
        sd = unit * np.exp(self.candidates.place[1][at])
        return Populations(mean.ravel(), sd.ravel(), self.candidates.family[at].ravel())

    def log_lives(self, chosen: Ints, rng: np.random.Generator) -> Floats:
        """(draws times repeats, cells): every cell's life, in each chosen population."""
        said, draws = self.forecasts, np.arange(len(chosen))
        lives = said.centres[:, None].repeat(chosen.shape[1], axis=1)
        density = self.candidates.density[draws[:, None] % BLOCKS, :, chosen]
        for cells in _chunks(said.running):
            mass = self._likelihoods(draws, cells)[:, None] * density[:, :, None]
            mass = (mass.reshape(-1, SIZE) @ _CUMULATIVE).reshape(mass.shape)
            shares = rng.random(mass.shape[:-1], np.float32)
            node = (mass >= (shares * mass[..., -1])[..., None]).argmax(-1)
            drawn = NODES[node] + WIDTHS[node] * (rng.random(node.shape) - 0.5)
            # The grid has blurred the forecasts that are finer than itself.
            sharp = (said.scales[:, cells] / self.unit[:, None] / self._blurred(draws, cells))[:, None]
            centre, age = (a[:, None, cells] for a in (np.maximum(said.centres, said.ages), said.ages))
            drawn = centre + sharp * (self.centre[:, None, None] + self.unit[:, None, None] * drawn - centre)
            lives[:, :, cells] = age + np.abs(drawn - age)
        return lives.reshape(-1, lives.shape[-1])

    def masses(self, cells: Ints) -> Floats:
        """(draws, cells + 1, nodes): the posterior of each running cell's life, then a new one's."""
        likelihoods = self._likelihoods(self._blocks, cells)
        new = np.broadcast_to(WIDTHS.astype(np.float32), (*self._blocks.shape, 1, SIZE))
        likelihoods, density = np.concatenate([likelihoods, new], axis=2), self.candidates.density[:, None]
        weights = self.weights[self._blocks][:, :, None].astype(np.float32)
        masses = likelihoods * ((weights / (likelihoods @ density + _TINY)) @ density.mT) + _TINY
        masses = masses.transpose(1, 0, 2, 3).reshape(len(self.weights), -1, SIZE).astype(float)
        return np.asarray(masses / masses.sum(-1, keepdims=True))

    def influence(self, values: Floats) -> Floats:
        """(nodes,): how one more life moves the mean of `values` (draws, points), within a draw."""
        weighted = self.weights * (values - (self.weights * values).sum(1, keepdims=True))
        moved, mass = (
            (self.candidates.density @ w[self._blocks].sum(1)[..., None]).sum(0)[:, 0]
            for w in (weighted, self.weights)
        )
        return np.asarray(moved / (mass + _TINY))

    def log_quantiles(self, standard: Floats) -> Floats:
        """(draws, points): of each candidate, from the quantile of each family."""
        own = self.candidates.mean + np.exp(self.candidates.place[1]) * standard[self.candidates.family]
        return np.asarray(self.centre[:, None] + self.unit[:, None] * own[np.arange(len(self.unit)) % BLOCKS])

    def _posterior(self, draws: Ints, candidates: Candidates, heat: float) -> Floats:
        """For draws (blocks, n): (blocks, n, points). The likelihood is raised to the power `heat`."""
        total = (self._failures[draws] @ candidates.log_density).astype(float)
        for cells in _chunks(self.forecasts.running):
            chances = self._likelihoods(draws, cells).reshape(len(draws), -1, SIZE) @ candidates.density
            chances += _TINY
            total += np.log(chances, out=chances).reshape(*draws.shape, len(cells), -1).sum(2)
        log_sd = candidates.place[1][:, None] + np.log(self.unit[draws])[..., None]
        total = heat * total + self._prior.log_density(log_sd) + candidates.log_measure[:, None]
        weights = np.exp(total - total.max(-1, keepdims=True))
        return np.asarray(weights / weights.sum(-1, keepdims=True))

    def _likelihoods(self, draws: Ints, cells: Ints) -> Singles:
        """(*draws.shape, cells, nodes): of each life, times the width of its node."""
        said = self.forecasts
        centre, usual, age = (
            self._standard(a[:, cells])[draws].astype(np.float32)[..., None]
            for a in (said.centres, said.usual, said.ages)
        )
        own = (self._blurred(draws, cells) * np.sqrt(FREEDOM)).astype(np.float32)[..., None]
        wide = (np.hypot(said.usual_scale / self.unit, 0.05)[draws] * np.sqrt(FREEDOM)).astype(np.float32)
        ratio = 1 + np.square((NODES32 - usual) / wide[..., None, None])
        ratio /= 1 + np.square((NODES32 - centre) / own)
        ratio /= ratio.max(-1, keepdims=True)
        ratio = np.exp(np.float32((FREEDOM + 1) / 2) * np.log(ratio))
        ratio *= np.minimum(np.maximum(NODES32 + _WIDTHS32 / 2 - age, 0), _WIDTHS32)
        return np.asarray(ratio)

    def _blurred(self, draws: Ints, cells: Ints) -> Floats:
        """The scales in the units of the grid, and wide enough for it."""
        width = np.hypot(0.8, self._standard(self.forecasts.centres[:, cells])) * 2 * REACH / (SIZE - 1)
        return np.asarray(np.hypot(self.forecasts.scales[:, cells] / self.unit[:, None], width / 2)[draws])

    def _standard(self, log_lives: Floats) -> Floats:
        return np.asarray(((log_lives - self.centre[:, None]) / self.unit[:, None]).clip(NODES[0], NODES[-1]))


_WIDTHS32, _TINY = WIDTHS.astype(np.float32), np.float32(1e-20)
_CUMULATIVE = np.tri(SIZE, dtype=np.float32).T  # as a product, it is several times faster than cumsum


def _chunks(cells: Ints) -> Iterator[Ints]:
    return (cells[first : first + _CHUNK] for first in range(0, len(cells), _CHUNK))


def _histogram(lives: Floats) -> Singles:
    """(draws, nodes). Each life is shared between the nodes around it."""
    place = np.interp(lives, NODES, np.arange(SIZE)).clip(max=SIZE - 1.000001)
    index = place.astype(int) + SIZE * np.arange(len(lives))[:, None]
    share = (place % 1).ravel()
    counts = np.bincount(index.ravel(), 1 - share, SIZE * len(lives))
    counts = counts + np.bincount(index.ravel() + 1, share, len(counts))
    return counts.reshape(-1, SIZE).astype(np.float32)
