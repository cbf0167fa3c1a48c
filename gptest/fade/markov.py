"""The Markov models of Andrenacci and colleagues (ENEA, 2021): capacity is sleeping, living or dead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from gptest import _checks
from gptest._arrays import Floats
from gptest.errors import InputError
from gptest.fade.model import LONGEST, FadeModel, Free, Search
from gptest.life import Estimate

if TYPE_CHECKING:
    from gptest.fade.fade_fit import FadeFit

LIVING, SLEEPING = 1.005, 1.1
# a, b, c, d and e from Tables 5 to 7 of the paper.
PUBLISHED = {
    "B1": (1.713e-4, 8.847e-5, 1.018e-4, 9970, 16.43),
    "B2": (3.379e-4, 9.762e-5, 1.183e-4, 9175, 10.19),
    "B3": (1.123e-4, 1.120e-4, 1.298e-4, 7172, 16.74),
    "B4": (1.705e-4, 1.189e-4, 1.331e-4, 5669, 36.66),
    "B5": (1.379e-4, 9.817e-5, 1.120e-4, 9844, 44.15),
    "B6": (1.013e-4, 4.993e-5, 5.802e-5, 11390, 8.65),
    "B7": (9.021e-5, 4.396e-5, 4.583e-5, 7202, 18.203),
    "B8": (2.348e-4, 9.183e-5, 8.713e-5, 6086, 17.31),
}


def _check(model: "Markov | ModifiedMarkov") -> None:
    for name, value in vars(model).items():
        (_checks.positive if name in ("d", "living") else _checks.not_negative)(name, value)
    if max(model.b, model.c) >= 1:
        raise InputError(f"b and c are chances per cycle, so under 1, not {max(model.b, model.c):g}.")


def _rates(oldest: float, loss: float) -> dict[str, Free]:
    rate = Free(0.0, min(0.5, 30 / oldest), (1 + loss) / oldest)
    return {"b": rate, "c": rate, "living": Free(0.01, 2.0, 0.05)}


@dataclass(frozen=True)
class Markov(FadeModel):
    """Each cycle a share `b` of the living capacity dies, and a share `c` of the sleeping capacity wakes."""

    b: float
    c: float
    living: float = LIVING
    sleeping: float = SLEEPING

    def __post_init__(self) -> None:
        _check(self)

    def retention(self, ages: Floats) -> Floats:
        # The paper's equation 7, arranged so that it also holds where b equals c.
        slow, fast = sorted((self.b, self.c))
        gap = np.log1p(-fast) - np.log1p(-slow)
        woken = ages * (1 - slow) ** (ages - 1) * special.exprel(ages * gap) / special.exprel(gap)
        return np.asarray(self.living * (1 - self.b) ** ages + self.sleeping * self.c * woken)

    @classmethod
    def _search(cls, oldest: float, first: float, last: float) -> Search:
        loss = max(first - last, 0.01)
        starts = [
            {"b": min((loss + c) / oldest, 0.4), "c": min(c / oldest, 0.4), "living": first}
            for c in (0.01, 0.7)
        ]
        return Search(_rates(oldest, loss), starts)


class _Chain(FadeModel):
    """A chain whose chances change from step to step. Between steps its curve is interpolated."""

    def retention(self, ages: Floats) -> Floats:
        if ages.max(initial=0) > LONGEST:
            raise InputError(f"This model takes one step a cycle, up to {LONGEST:,.0f}, not {ages.max():g}.")
        steps = np.arange(np.ceil(ages.max(initial=1)) + 1)
        dying, waking, living, sleeping = self._chances(steps[1:])
        # living' = living (1 - dying) + waking sleeping, summed in logs rather than looped.
        with np.errstate(divide="ignore"):
            kept = np.log1p(-dying.clip(max=1 - 1e-9)).cumsum()
            asleep = np.log1p(-waking)
            woken = np.log(sleeping * waking) + asleep.cumsum() - asleep
        total = np.logaddexp.accumulate(np.append(np.log(living), woken - kept))
        return np.asarray(np.interp(ages, steps, np.exp(total + np.append(0, kept))))

    def life(self, threshold: float = 0.8) -> float:
        """The first whole cycle with retention under `threshold`; infinite if there is none."""
        threshold = _checks.between("threshold", threshold, 0, 1.5, "0.8 means 80%")
        for end in (2**11, 2**14, 2**17, LONGEST):
            if (under := self.retention(np.arange(end + 1.0)) < threshold).any():
                return float(under.argmax())
        return np.inf

    def _chances(self, n: Floats) -> tuple[Floats, Floats, float, float]:
        """Of dying and of waking at each step; then the living and sleeping capacity at the start."""
        raise NotImplementedError


@dataclass(frozen=True)
class ModifiedMarkov(_Chain):
    """As `Markov`, but at cycle n a share a (n/d)^e + b dies, which gives the curve a knee.

    Only a/d^e counts, so data cannot tell `a` from `d`.
    """

    a: float
    b: float
    c: float
    d: float
    e: float
    living: float = LIVING
    sleeping: float = SLEEPING

    def __post_init__(self) -> None:
        _check(self)

    @classmethod
    def published(cls, name: str) -> Self:
        """One of the paper's cells, "B1" to "B8". Its age is in equivalent cycles of 20% depth."""
        return cls(*PUBLISHED[_checks.choice("parameter set", str(name).upper(), PUBLISHED)])

    @property
    def knee(self) -> float:
        """The cycle at which the chance of dying has doubled."""
        if self.a == 0 or self.e == 0:
            return np.inf
        with np.errstate(over="ignore"):
            return float(self.d * np.power(self.b / self.a, 1 / self.e))

    def _chances(self, n: Floats) -> tuple[Floats, Floats, float, float]:
        growth = np.exp((self.e * np.log(n / self.d)).clip(max=600))
        return self.a * growth + self.b, np.full(len(n), self.c), self.living, self.sleeping

    @classmethod
    def _search(cls, oldest: float, first: float, last: float) -> Search:
        loss = max(first - last, 0.01)
        free = {"a": Free(0.0, 1.0, 10 * loss / oldest), "e": Free(1.0, 60.0, 10.0), **_rates(oldest, loss)}
        starts = [
            {"a": min(loss * e / 2 / oldest, 0.9), "d": oldest, "e": e, "living": first}
            | {"b": min((loss / 2 + c) / oldest, 0.4), "c": min(c / oldest, 0.4)}
            for e in (3.0, 15.0)
            for c in (0.01, 0.7)
        ]
        return Search(free, starts)


Block = tuple["ModifiedMarkov | Markov", int]


class DutyCycle(_Chain):
    """Blocks of (single-stress model, cycles), repeated. The cell starts as the first model does."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple((_stepwise(model), count) for model, count in _pairs(blocks))

    def _chances(self, n: Floats) -> tuple[Floats, Floats, float, float]:
        ends = np.cumsum([count for _, count in self.blocks])
        block = np.searchsorted(ends, (n - 1) % ends[-1], "right")
        dying, waking = np.empty((2, len(n)))
        for i, (model, _) in enumerate(self.blocks):
            dying[block == i], waking[block == i], *_ = model._chances(n[block == i])
        return dying, waking, self.blocks[0][0].living, self.blocks[0][0].sleeping

    def __repr__(self) -> str:
        return f"DutyCycle({list(self.blocks)})"


def duty_cycle_life(
    blocks: Sequence[tuple["ModifiedMarkov | Markov | FadeFit", int]],
    threshold: float = 0.8,
    *,
    scatter: float = 0.03,
    confidence: float = 0.9,
    seed: int = 0,
) -> Estimate:
    """Life under a `DutyCycle`, averaged over the uncertainty of its parameters.

    A fit brings its own uncertainty. Each of a to e of a bare model gets the relative sd `scatter`.
    As in the paper, the value is where the average of the curves crosses the threshold.
    """
    scatter, tail = _checks.not_negative("scatter", scatter), (1 - _checks.confidence(confidence)) / 2
    rng = np.random.default_rng(_checks.count("seed", seed, least=0))
    pairs = _pairs(blocks)

    def draw(source: object) -> ModifiedMarkov:
        if draws := getattr(source, "draws", None):
            return _stepwise(draws[rng.integers(len(draws))])
        model = _stepwise(source)
        factors = dict(zip("abcde", np.exp(scatter * rng.standard_normal(5)), strict=True))
        return replace(model, **{name: getattr(model, name) * f for name, f in factors.items()})

    cycles = [DutyCycle([(draw(source), count) for source, count in pairs]) for _ in range(200)]
    lives = np.array([cycle.life(threshold) for cycle in cycles])
    lower, late, upper = np.quantile(lives, [tail, 0.99, 1 - tail], method="nearest").tolist()
    ages = np.arange(min(late, LONGEST / 8) + 1)
    under = sum(cycle.retention(ages) for cycle in cycles) < threshold * len(cycles)
    return Estimate(float(np.argmax(under)) if np.any(under) else float(np.median(lives)), lower, upper)


def _pairs(blocks: Sequence[tuple[object, int]]) -> list[tuple[object, int]]:
    if (
        not isinstance(blocks, Sequence)
        or not blocks
        or any(np.size(np.array(b, object)) != 2 for b in blocks)
    ):
        raise InputError("A duty cycle is a list of (model, cycles), such as [(fast, 32), (gentle, 30)].")
    return [
        (model, _checks.count("The cycles of a block", count, most=int(LONGEST))) for model, count in blocks
    ]


def _stepwise(model: object) -> ModifiedMarkov:
    if isinstance(model, Markov):
        return ModifiedMarkov(0.0, model.b, model.c, 1.0, 1.0, model.living, model.sleeping)
    if not isinstance(model, ModifiedMarkov):
        raise InputError(f"A duty cycle mixes Markov and ModifiedMarkov models, not {model!r:.80}.")
    return model
