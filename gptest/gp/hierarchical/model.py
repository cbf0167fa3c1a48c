"""Fitting the hierarchical model: complete each cell's curve, then fit the population to the lives."""

from collections.abc import Mapping, Sequence

import numpy as np

from gptest import _checks
from gptest._arrays import Floats
from gptest.data import FailureRule
from gptest.errors import InputError
from gptest.gp.base import Evidence
from gptest.gp.hierarchical.conditions import covariates as conditions
from gptest.gp.hierarchical.conditions.spreads import draw_spreads, group_means
from gptest.gp.hierarchical.curves.mean_curve import PacePrior, modelled_pace, vague_pace
from gptest.gp.hierarchical.curves.paths import Paths, fit_paths
from gptest.gp.hierarchical.fitted import HierarchicalFit, as_prior
from gptest.gp.hierarchical.population.families import (
    FAMILIES,
    REPEATS,
    Populations,
    SpreadPrior,
    draw_populations,
)
from gptest.gp.hierarchical.population.lives import settle, unseen_knee
from gptest.gp.hierarchical.posterior import ByCondition, Outlook, Posterior
from gptest.gp.hierarchical.prior import Prior
from gptest.gp.levels import COUNT, LEVELS, Passages, passages, require_fade

_OVERRULE = np.log(20)  # the evidence against a prior at which it is dropped
_LENT_SPREAD_SD = 0.2  # by which similar cells may differ in the log of their spread


def fit_hierarchical(
    evidence: Evidence,
    seed: int,
    *,
    family: str | None = None,
    mean: object = None,
    prior: object = None,
    covariates: Sequence[str] = (),
    trend: Mapping[str, str] | None = None,
) -> HierarchicalFit:
    if family is not None:
        _checks.choice("family", family, [f.name for f in FAMILIES[:2]])
    lent = None if prior is None else _suitable(as_prior(prior), evidence.rule)
    pace = vague_pace() if mean is None else _pace_of(mean, evidence.rule)
    seen = passages(evidence.curves)
    require_fade(evidence.curves, seen)
    inputs: tuple[conditions.Covariate, ...] = ()
    groups = np.zeros(len(seen.reached), np.int64)
    if covariates or trend:
        names = list(dict.fromkeys([covariates] if isinstance(covariates, str) else covariates or ()))
        inputs, groups = conditions.encode(evidence.conditions, names, trend or {})

    rng, warnings = np.random.default_rng(seed), _doubts(seen)
    lawful = bool(inputs) and all(covariate.law for covariate in inputs)
    paths = fit_paths(seen, inputs, groups, pace, None, rng, lawful)
    if lawful and conditions.off_the_law(
        paths.completion.log_lives, paths.completion.means[..., -1], groups, len(inputs)
    ):
        lawful = False
        paths = fit_paths(seen, inputs, groups, pace, None, rng, lawful)
        warnings.append("The lives do not follow the trend, so do not trust what it extrapolates.")
    if lent is not None:
        informed = fit_paths(seen, inputs, groups, pace, lent, rng, lawful)
        if informed.log_evidence > paths.log_evidence - _OVERRULE:
            paths = informed
            warnings += ["The prior comes from simulated cells."] if lent.simulated else []
        else:
            lent = None
            warnings.append("These curves are unlike those of the prior, so it was not used.")

    done, effects = paths.completion, paths.effects
    shifts = (
        np.zeros_like(done.log_lives) if effects is None else effects.at(effects.tested(), seed)[:, groups]
    )
    spread = _spread_prior(lent, done.log_lives - shifts, warnings)
    log_lives = settle(seen, done, groups, shifts, lambda z: draw_populations(z, 1, family, spread, rng), rng)
    earlier = unseen_knee(log_lives, seen, lent is not None, rng)
    log_lives -= earlier
    by_condition = outlook = None
    if effects is None:
        warnings += _second_mode(evidence, log_lives)
        populations = within = draw_populations(log_lives, REPEATS, family, spread, rng)
        outlook = Outlook(seen, paths, log_lives, done.centres - earlier, populations)
    else:
        spreads = draw_spreads(log_lives, groups, done.scale, rng)
        effects = effects.given(group_means(log_lives, groups), spreads.sd**2 / np.bincount(groups), rng)
        unshifted = log_lives - effects.at(effects.tested(), seed)[:, groups]
        centre = unshifted.mean(1, keepdims=True)
        alike = centre + (unshifted - centre) * np.exp(-spreads.factors[:, groups])
        within = draw_populations(alike, REPEATS, family, spread, rng)
        by_condition = ByCondition(effects, within, groups, spreads.factors, spreads.variation)
        populations = draw_populations(log_lives, REPEATS, family, SpreadPrior(), rng)

    posterior = Posterior(
        seed=seed,
        populations=populations,
        log_lives=log_lives,
        new_cells=paths.new_cells,
        start=seen.start,
        lends=_lend(evidence, paths, within),
        by_condition=by_condition,
        outlook=outlook,
    )
    return HierarchicalFit(evidence, warnings, posterior)


def _doubts(seen: Passages) -> list[str]:
    failures, cells = int(np.count_nonzero(seen.reached == COUNT)), len(seen.reached)
    doubts = []
    if failures == 0:
        doubts.append(
            f"No cell has failed, and none is known to be past {LEVELS[seen.frontier - 1]:.0%} of the way. "
            "This estimate extrapolates: a knee that no cell has shown yet can end lives much sooner."
        )
    elif failures < min(3, cells):
        doubts.append(f"Only {failures} of {cells} cells failed, so the estimate largely extrapolates.")
    if cells < 5:
        doubts.append(
            "Fewer than 5 cells hardly show the spread of life, so the left tail is largely assumed."
        )
    return doubts


def _second_mode(evidence: Evidence, log_lives: Floats) -> list[str]:
    low, middle, high = np.quantile(log_lives[:16], [0.25, 0.5, 0.75])
    # About 1% of Weibull samples of 24 hold a life this far below the median.
    least = np.exp(middle - max(6 * (high - low), 0.3))
    early = [curve.name for curve in evidence.curves if curve.failed and curve.life < least]
    if not early or len(evidence.curves) < 8:
        return []
    return [
        f"Some failures come far before the rest (cells {_checks.listing(early)}), which suggests a second "
        "failure mode. One family is stretched over both, so it can miss the early B-lives either way."
    ]


def _pace_of(model: object, rule: FailureRule) -> PacePrior:
    life = getattr(model, "life", None)
    if not callable(life) or isinstance(model, type):
        raise InputError(
            f"The hierarchical model's mean is a fade model from gptest.fade, not {model!r}. "
            "Named means belong to the pooled model."
        )
    if rule.limit is not None or rule.threshold > 1:
        raise InputError("A fade model describes falling retention, so it needs a threshold under 1.")
    ages = np.array([life(1 - level * (1 - rule.threshold)) for level in LEVELS], float)
    if not np.isfinite(ages).all() or ages[-1] <= 0:
        raise InputError("The fade model never crosses the threshold, so it cannot be the mean.")
    return modelled_pace(ages)


def _suitable(prior: Prior, rule: FailureRule) -> Prior:
    if rule.limit is None and prior.threshold not in (None, rule.threshold):
        raise InputError(
            f"The prior was fitted at the threshold {prior.threshold:g}, not {rule.threshold:g}. "
            "Fit the earlier test again at this threshold."
        )
    return prior


def _spread_prior(prior: Prior | None, log_lives: Floats, warnings: list[str]) -> SpreadPrior:
    if prior is None:
        return SpreadPrior()
    lent = SpreadPrior(prior.log_spread, float(np.hypot(prior.log_spread_sd, _LENT_SPREAD_SD)))
    cells = log_lives.shape[1]
    if cells > 1:
        ours = np.log(log_lives.std(1, ddof=1) + 1e-6)
        if abs(ours.mean() - lent.mean) > 2 * np.sqrt(lent.sd**2 + ours.var() + 0.5 / (cells - 1)):
            warnings.append("These lives spread unlike those of the prior, so its spread was not used.")
            return SpreadPrior()
    return lent


def _lend(evidence: Evidence, paths: Paths, populations: Populations) -> Prior:
    shape = paths.pace - paths.pace.mean(1, keepdims=True)
    return Prior(
        threshold=evidence.rule.threshold if evidence.rule.limit is None else None,
        failures=sum(curve.failed for curve in evidence.curves),
        simulated=evidence.simulated,
        pace=shape.mean(0).clip(-40, 40).tolist(),
        pace_covariance=np.cov(shape.T).tolist(),
        theta=paths.theta.tolist(),
        theta_sd=paths.theta_sd.tolist(),
        log_spread=float(np.log(populations.sd).mean()),
        log_spread_sd=float(np.log(populations.sd).std()),
    )
