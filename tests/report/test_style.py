import os
import subprocess
import sys

import matplotlib
from matplotlib.figure import Figure

import gptest
from gptest.report import plot_curves
from gptest.report.estimates.fit import fit_document
from gptest.report.page import render
from gptest.report.plots import style
from tests.lab import table

THEIRS = {
    "axes.facecolor": "black",
    "font.size": 30,
    "text.usetex": True,
    "savefig.bbox": "tight",
    "xtick.color": "red",
    "figure.facecolor": "green",
}


def test_the_users_settings_reach_no_page_or_picture_and_are_kept(tmp_path):
    fit = gptest.fit(table(), model="weibull")
    document = fit_document(fit)
    document.pictures[1:] = []

    def written():
        picture = style.save_picture(document.pictures[0].draw, tmp_path / "a.png", True)
        return render(document), picture.read_bytes()

    plain = written()
    with matplotlib.rc_context(THEIRS):
        before = matplotlib.rcParams.copy()
        assert written() == plain
        plot_curves(fit, own := Figure().add_subplot())
        assert own.get_facecolor() == (0, 0, 0, 1)
        assert dict.__eq__(matplotlib.rcParams, before)


def test_an_unknown_backend_stops_no_picture(tmp_path):
    code = """
import os, pathlib
from gptest.report.plots import style
style.save_picture(lambda ax: ax.plot([1, 2]), pathlib.Path("a.svg"), False)
assert os.environ["MPLBACKEND"] == "nonesuch"
"""
    subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"MPLBACKEND": "nonesuch"}, check=True
    )
    assert (tmp_path / "a.svg").exists()
