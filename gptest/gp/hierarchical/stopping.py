"""What running a cell on is worth, when the test may stop at any reading.

Watching a cell reveals its life bit by bit: a random walk, here on a small lattice. Each step removes some
variance from the answer, and costs some cycles. The cell's worth is the best ratio of the two that any rule
for stopping can reach, which is its Gittins index. That values a short look at a cell that may be weak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gptest._arrays import Floats

_STEPS = 8
_SCORES = np.linspace(-3, 3, 19)
_START = len(_SCORES) // 2
_MOVE = np.exp(-((_SCORES[:, None] - _SCORES) ** 2) * _STEPS / 2)
_MOVE /= _MOVE.sum(1, keepdims=True)
# From each step and point of the lattice, the chance of each end.
_AHEAD = np.array([np.linalg.matrix_power(_MOVE, _STEPS - step) for step in range(_STEPS + 1)])

SHARES: Floats = special.ndtr(_SCORES)  # at which a life's quantiles are the ends of the lattice
CHANCES: Floats = _AHEAD[0, _START]
REVEALED: Floats = np.arange(_STEPS + 1) / _STEPS  # the share of its variance, after each step

_LEAST_COST = 0.08  # of a life: a decision holds until the next reading, about a twelfth of a life away
_MOST_CONDITIONED = 24  # cells; those after them share next to nothing that is still unknown


@dataclass(frozen=True)
class Prospects:
    """A row for each running cell, and then for each kind of new cell. Ages are in typical lives.

    Attributes:
        running: how many rows are running cells.
        log_lives: (rows, SHARES): quantiles.
        ages: (rows,): now.
        ways: (rows, REVEALED): the share of the rest of its life that it takes to reveal so much.
        pull: (rows, SHARES): how each of those lives moves the answer through the population alone.
        links: (rows, answers): the covariance of the log life with each answer, besides that.
        shared, own: the covariance of the log lives is shared.T @ shared, with `own` added to its diagonal.
    """

    running: int
    log_lives: Floats
    ages: Floats
    ways: Floats
    pull: Floats
    links: Floats
    shared: Floats
    own: Floats


def appraise(cells: Prospects) -> tuple[Floats, Floats]:
    """Each row's worth, and the variance that running it to failure removes.

    A worth of 1 is the gain per cycle of the best new cell when run to failure. What cells teach about each
    other counts once: each is judged as if those of higher worth had been run.
    """
    scores = cells.log_lives - (cells.log_lives @ CHANCES)[:, None]
    scores /= np.sqrt(scores**2 @ CHANCES)[:, None] + 1e-12
    left = (np.exp(cells.log_lives) - cells.ages[:, None]).clip(min=1e-6)
    costs = (left @ _AHEAD[:-1].mT) * np.diff(cells.ways).T[:, :, None] + 1e-6
    links, variance = cells.links, (cells.shared**2).sum(0) + cells.own + 1e-12
    worth, removed, rows = np.zeros(len(left)), np.zeros(len(left)), np.arange(len(left))
    new, told = slice(cells.running - len(left), None), np.zeros((0, len(left)))
    while True:
        slope = np.linalg.norm(links[rows], axis=1) * np.sign(links[rows, 0]) / np.sqrt(variance[rows])
        moves = cells.pull[rows] + slope[:, None] * scores[rows]
        removed[rows] = moves**2 @ CHANCES - (moves @ CHANCES) ** 2
        unit = (removed[new] / (left[new] @ CHANCES)).max() + 1e-300
        worth[rows] = _index(moves, costs[:, rows]) / unit
        running = rows[rows < cells.running]
        if not len(running) or len(told) == _MOST_CONDITIONED or worth[running].max() < 0.5:
            return worth, removed
        best = running[worth[running].argmax()]
        column = (cells.shared[:, best] @ cells.shared - told[:, best] @ told) / np.sqrt(variance[best])
        links = links - np.outer(column, links[best]) / np.sqrt(variance[best])
        variance, told, rows = (
            (variance - column**2).clip(min=1e-12),
            np.vstack([told, column]),
            rows[rows != best],
        )


def _index(moves: Floats, costs: Floats) -> Floats:
    """Dinkelbach's iteration: stop wherever the rest gains less than the last ratio, and take the new one."""
    known = (moves @ _AHEAD.mT) ** 2
    steps = np.stack([known[1:] @ _MOVE.T - known[:-1], costs], axis=1)
    price = np.zeros((len(moves), 1))
    for _ in range(3):
        rest = steps[-1]
        for step in steps[-2::-1]:
            rest = step + (rest * (rest[0] > price * rest[1])) @ _MOVE.T
        price = rest[0, :, _START, None] / (rest[1, :, _START, None] + _LEAST_COST)
    return price[:, 0]
