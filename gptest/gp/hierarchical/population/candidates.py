"""Candidate populations, with their densities on a grid of log life."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.population.families import FAMILIES

Singles = NDArray[np.float32]  # twice as fast, and far finer than the grid

# The grid of log life, in sds of the cells from their mean. It is finest where they are.
REACH, SIZE = 3.4, 64
NODES = 0.8 * np.sinh(np.linspace(-REACH, REACH, SIZE))
WIDTHS = np.gradient(NODES)
BLOCKS, POINTS = 8, 128  # the draws fall into blocks, each with candidates of its own
BOX = np.array([[0.33], [0.3]])  # between the first candidates, in mean and log sd
_TABLE, _TABLE_REACH = 100, 40  # entries of the table of densities in one sd, and its reach in sds
NODES32 = NODES.astype(np.float32)


class Candidates(NamedTuple):
    """Populations in the units of the grid; the last axis counts them."""

    family: Ints
    place: Floats  # (2, ...): a coordinate of the mean, and the log sd
    log_measure: Floats  # how much of the flat prior each stands for
    mean: Floats
    log_density: Singles  # (..., nodes, candidates)
    density: Singles


@cache
def _log_densities() -> Singles:
    x = np.arange(-_TABLE * _TABLE_REACH, _TABLE * _TABLE_REACH + 1) / _TABLE
    return np.array([family.shape.log_pdf(x).clip(min=-1000) for family in FAMILIES], np.float32)


def _candidates(family: Ints, place: Floats, log_measure: Floats) -> Candidates:
    """From arrays (blocks, points)."""
    mean, table = place[0] * _stride(place[1]), _log_densities()
    scale, shift = (a.astype(np.float32)[:, None] for a in (_TABLE * np.exp(-place[1]), mean))
    index = ((NODES32[:, None] - shift) * scale + (_TABLE * _TABLE_REACH + 0.5)).clip(0, table.shape[1] - 1)
    log_density = table.take(index.astype(np.intp) + table.shape[1] * family[:, None])
    log_density -= place[1].astype(np.float32)[:, None]
    return Candidates(family, place, log_measure, mean, log_density, np.exp(np.maximum(log_density, -30)))


def _stride(log_sd: Floats) -> Floats:
    """A wide population has a less certain mean, so its candidates lie further apart."""
    return np.asarray(np.exp(log_sd.clip(min=-0.5)))


@cache
def first_candidates(name: str | None) -> Candidates:
    chosen = [i for i, family in enumerate(FAMILIES) if name in (None, family.name)]
    grids = np.meshgrid(chosen, BOX[0] * np.arange(-8, 9), BOX[1] * np.arange(-7, 11), indexing="ij")
    family, *place = (grid.reshape(1, -1) for grid in grids)
    weights = np.array([f.weight for f in FAMILIES])[family]
    return _candidates(family, np.array(place), np.log(weights * _stride(place[1])))


def closer(old: Candidates, weights: Floats, box: Floats, blocks: int) -> Candidates:
    """New candidates, spread evenly around the likely old ones. The root of the weights favours the tails."""
    count, chances = BLOCKS * POINTS, weights**0.6
    chances /= chances.sum()
    parent = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count).clip(max=len(chances) - 1)
    # Roberts's sequence fills a square evenly, however few of its points are taken in a row.
    jitter = (np.arange(count) * np.array([[0.7548776662], [0.5698402910]])) % 1 - 0.5
    before = old.place[:, 0, parent]
    place = before + box * jitter
    log_measure = old.log_measure[0, parent] + np.log(
        _stride(place[1]) / _stride(before[1]) / chances[parent]
    )
    arrays = old.family[0, parent], place, log_measure
    family, place, log_measure = (a.reshape(*a.shape[:-1], -1, blocks).swapaxes(-1, -2) for a in arrays)
    return _candidates(family, place, log_measure)
