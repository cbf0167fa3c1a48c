import numpy as np
import pytest

import gptest
from gptest.gp import information_gain
from tests.gp.populations import lives_of, table

LIVES = lives_of(16, seed=2)


def fit_with(ages):
    frame = table(LIVES)
    return gptest.fit(gptest.read(frame[frame.cycle <= frame.cell.map(ages).fillna(np.inf)]), nominal=1.0)


def test_a_weak_cell_is_worth_more_than_a_strong_one_for_the_left_tail():
    weak, strong = f"c{LIVES.argmin():03}", f"c{np.argsort(LIVES)[10]:03}"
    gains = information_gain(fit_with({weak: 120, strong: 120}), [weak, strong], target=10)
    assert gains.worth[weak] > 2 * gains.worth[strong]
    assert gains.remaining[weak] == pytest.approx(LIVES.min() - 120, rel=0.3)


def test_the_gain_matches_the_variance_that_refits_remove():
    """The slow twin: finish the cell in many ways, refit each, and see how far the answer moves."""
    fit, whole = fit_with({"c003": 0}), table(LIVES)
    answers = []
    for life in np.quantile(fit.life_draws()[:, 3], (np.arange(20) + 0.5) / 20):
        frame = whole.assign(cycle=whole.cycle.where(whole.cell != "c003", whole.cycle * life / LIVES[3]))
        answers.append(np.log(gptest.fit(gptest.read(frame), nominal=1.0).b_life_draws(10)).mean())
    removed = np.var(answers) / np.log(fit.b_life_draws(10)).var()
    assert information_gain(fit, ["c003"]).gain["c003"] == pytest.approx(-np.log1p(-removed) / 2, rel=0.5)


def test_only_unfailed_cells_have_a_gain():
    with pytest.raises(gptest.InputError, match="c000"):
        information_gain(fit_with({}), ["c000"])
