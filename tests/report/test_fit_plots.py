import numpy as np
import pytest

import gptest
from gptest import InputError
from gptest.report import plot_cdf, plot_cells, plot_curves, plot_weibull
from gptest.report.estimates.fit import fit_pictures
from gptest.report.plots import style
from tests.lab import LIVES, table


@pytest.fixture(scope="module")
def fit():
    return gptest.fit(gptest.read(table(until=450)), nominal=1.0)


def line(ax, label):
    return next(line.get_xydata().T for line in ax.lines if line.get_label().startswith(label))


def test_kaplan_meier_matches_a_worked_example(fit):
    lives = {"failures": [10, 30, 30, 50], "suspensions": [20, 30, 60]}
    surviving = np.cumprod([6 / 7, 3 / 5, 1 / 2])
    ages, percents = line(plot_cdf(fit, style.blank(), **lives), "Kaplan-Meier")
    assert list(ages) == [0, 10, 30, 50, 60]
    assert percents[1:-1] == pytest.approx(100 * (1 - surviving))
    _, heights = line(plot_weibull(fit, style.blank(), **lives), "Failure")
    assert np.exp(-np.exp(heights)) == pytest.approx((surviving + np.r_[1, surviving[:-1]]) / 2)


def test_the_lines_are_the_fit(fit):
    ages, percents = line(plot_cdf(fit, style.blank()), "Estimate")
    assert ages == pytest.approx([fit.b_life(percent).value for percent in percents])
    ax = plot_weibull(fit, style.blank())
    assert line(ax, "Estimate") == pytest.approx(np.array([ages, np.log(-np.log(1 - percents / 100))]))
    outline = ax.collections[0].get_paths()[0].vertices
    at_b10 = outline[np.isclose(outline[:, 1], np.log(-np.log(0.9))), 0]
    assert sorted(at_b10) == pytest.approx(fit.b_life(10)[1:])


def test_failures_and_the_median_curve_meet_the_threshold(fit):
    ax = plot_curves(fit, style.blank())
    ages, levels = line(ax, "Failure")
    assert ages == pytest.approx([life for life in LIVES.values() if life < 450], abs=0.1)
    assert levels == pytest.approx(80)
    assert line(ax, "Model: median")[:, -1] == pytest.approx([np.median(list(LIVES.values())), 80], rel=0.06)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (cycles)", "Capacity (% of nominal)")


def test_cells_are_drawn_in_the_order_of_their_lives(fit):
    from matplotlib import pyplot

    ax = plot_cells(fit)
    assert [label.get_text() for label in ax.get_yticklabels()] == sorted(LIVES, key=LIVES.get)
    pyplot.close(ax.figure)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("until", "options"),
    [
        (250, {}),
        (450, {"model": "pooled"}),
        (450, {"model": "weibull", "limit": 0.82}),
        (450, {"threshold": 1.2}),
    ],
)
def test_every_kind_of_fit_is_drawn_with_finite_axes(until, options):
    frame = table(until=until)
    if "threshold" in options:
        frame["capacity"] = 2 - frame["capacity"]
    for picture in fit_pictures(gptest.fit(gptest.read(frame), **options)):
        picture.draw(ax := style.blank())
        assert ax.has_data()
        assert 200 < ax.get_xlim()[1] < 5000


@pytest.mark.filterwarnings("error")
def test_a_picture_is_saved_whatever_its_labels_hold(tmp_path):
    ax = style.blank()
    ax.plot([1, 2], label=style.literal("_电池 $\\frac$ \x1b"))
    assert len(ax.legend().get_texts()) == 1
    style.save(ax.figure, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"\.png"):
        style.save(ax.figure, tmp_path / "a.csv")
