import numpy as np
import pytest

import gptest
from gptest import life
from gptest.data.datasets import HARRIS_FAILURES as FAILURES
from gptest.data.datasets import HARRIS_SUSPENSIONS as SUSPENDED
from gptest.life.estimation.many_weibulls import fit_many


@pytest.fixture(scope="module")
def harris(data_dir):
    return gptest.read(data_dir / "harris2017.csv")


def test_sudden_death_on_table_1():
    study = life.sudden_death(FAILURES, SUSPENDED)
    assert study["channels"].tolist() == [2, 3, 4, 6, 8, 12]
    assert (study["channel_cycles"] / study["cost_share"]).to_numpy() == pytest.approx(11_041)
    assert study["cost_share"].to_numpy() == pytest.approx(
        [0.868, 0.795, 0.748, 0.693, 0.661, 0.621], abs=0.002
    )
    assert 100 * study["B5_error"].to_numpy() == pytest.approx([2.6, 4.8, 7.6, 10.7, 10.4, 8.3], abs=0.2)
    assert 100 * study["B5_sd"].to_numpy() == pytest.approx([4.8, 4.5, 4.0, 2.4, 2.8, 3.3], abs=0.15)


def test_one_channel_is_brute_force_and_a_last_batch_may_be_small():
    study = life.sudden_death(FAILURES, SUSPENDED, [1, 5], arrangements=50)
    assert study.loc[0, ["savings", "B5_error", "B5_sd"]].tolist() == pytest.approx([0, 0, 0], abs=1e-8)
    assert study.loc[1, "batches"] == 5


def test_the_sampling_error_of_24_and_100_cells():
    errors = 100 * life.sampling_error(4.9).set_index("cells").to_numpy()
    assert errors == pytest.approx(np.array([[16.5, 14.4, 11.6], [8.3, 7.2, 5.8]]), abs=0.4)


def test_many_fits_at_once_equal_the_general_solver():
    rng = np.random.default_rng(0)
    ages, failed = rng.weibull(rng.uniform(0.5, 30, (20, 1)), (20, 12)), rng.random((20, 12)) < 0.6
    for row, seen, log_scale, shape in zip(ages, failed, *fit_many(np.log(ages), failed), strict=True):
        slow = gptest.fit_life([], row[~seen], intervals=np.outer(row[seen], [1 - 1e-12, 1 + 1e-12]))
        assert [shape, np.exp(log_scale)] == pytest.approx(list(slow.params.values()), rel=1e-6)


def test_the_measured_failures_are_those_of_table_1(harris):
    found = np.sort(gptest.data.read_lives(harris, nominal=1).failures)
    assert np.abs(found - FAILURES).max() < 7
    assert np.median(np.abs(found - FAILURES)) < 0.5


def test_the_shape_holds_over_thresholds(harris):
    sweep = life.threshold_sweep(harris, nominal=1)
    assert sweep["failures"].tolist() == [13, 17, 20, 24, 24]
    assert sweep["shape"].to_numpy() == pytest.approx([5.07, 4.81, 4.49, 4.63, 5.51], abs=0.011)


@pytest.mark.parametrize(("age", "lag", "expected"), [(350, 200, 0.91), (80, 420, 0.33)])
def test_the_correlations_of_capacity(harris, age, lag, expected):
    assert life.lagged_correlation(harris, lag, [age])["correlation"][0] == pytest.approx(expected, abs=0.005)


def test_convergence_ends_at_the_fit_suspended_at_the_last_failure():
    table = life.convergence(FAILURES, SUSPENDED)
    assert table["failures"].iloc[[0, -1]].tolist() == [2, 20]
    assert table[["shape", "b_life", "lower"]].iloc[-1].tolist() == pytest.approx(
        [4.9506, 277.3, 213.5], rel=3e-4
    )


@pytest.mark.parametrize(("location", "peak"), [(0, (4.47, 514)), (224.3, (2.05, 282))])
def test_the_likelihood_surface_peaks_at_the_fit(location, peak):
    heights = life.likelihood_surface(FAILURES, SUSPENDED, location=location, points=41).stack()
    assert heights.idxmax() == pytest.approx(peak, rel=0.03)
    assert 0.98 < heights.max() <= 1
