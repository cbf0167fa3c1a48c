"""The pictures of the README and of the validation page."""

import tempfile
from functools import partial
from pathlib import Path

from PIL import Image

import gptest
from benchmarks.common import Tables, picture_path, repeats
from gptest.fade import simulate_harris
from gptest.report import plot_curves, plot_sudden_death
from gptest.report.campaigns.replay import save_pictures
from gptest.report.plots import style


def run(effort: float) -> Tables:
    style.save_picture(
        partial(plot_curves, gptest.fit(simulate_harris().cells, nominal=1)), picture_path("curves.png"), True
    )
    Image.open(picture_path("curves.png")).convert("RGB").quantize(128).save(picture_path("curves.png"))
    study = gptest.life.sudden_death(gptest.data.read_lives("harris2017-table1"))
    style.save_picture(partial(plot_sudden_death, study, x="cost"), picture_path("sudden_death.png"), False)
    replay = gptest.replay("paper", permutations=len(repeats(10, effort)))
    with tempfile.TemporaryDirectory() as folder:
        large = Image.open(save_pictures(replay, Path(folder))[-1]).convert("RGB")
    small = large.resize((large.width * 6 // 10, large.height * 6 // 10))
    small.quantize(128, Image.Quantize.MAXCOVERAGE).save(picture_path("figure7.png"))
    table = replay.summary[["strategy", "cells", "savings", "B5", "B5_bias", "B5_spread"]]
    return {"paper": table.set_axis(["Strategy", "Cells", "Savings", "Mean B5", "Bias", "Spread"], axis=1)}
