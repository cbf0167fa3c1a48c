"""GPTEST_FUZZ=20000 makes these a longer fuzz run."""

import io
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gptest
from gptest.data import read_lives
from gptest.data.files.table import write_table
from tests import lab
from tests.data.cyclers.test_exports import LAYOUTS, export, records

RUNS = settings(
    max_examples=int(os.environ.get("GPTEST_FUZZ", 120)), deadline=None, derandomize=True, database=None
)
NAMES = st.text("ab07 ,;\"'=+-@ä电", min_size=1, max_size=6).filter(lambda name: name == name.strip())
READINGS = st.dictionaries(st.tuples(NAMES, st.integers(0, 5000)), st.floats(0.5, 5), min_size=1, max_size=12)
PIECES = [
    b"",
    b",",
    b";",
    b"\t",
    b"\n",
    b'"',
    b"-",
    b".",
    b"0",
    b"1e999",
    b"nan",
    b"\xff",
    b"\0",
    b"cycle",
    b"9" * 30,
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 60), st.sampled_from(PIECES)), min_size=1, max_size=5
)


def samples():
    frame, workbook = lab.table(every=200), io.BytesIO()
    frame.to_excel(workbook, index=False)
    wide = frame.pivot(index="cycle", columns="cell", values="capacity")
    texts = [frame.to_csv(index=False), wide.to_csv(sep=";", decimal=","), wide.T.to_csv()]
    texts += ["cycles,F/S,qty\n255,F,1\n301,F,2\n560,S,4\n", "from,to\n0,100\n100,200\n300,\n"]
    with tempfile.TemporaryDirectory() as folder:
        texts += [export(Path(folder, "a"), records().iloc[::5], make).read_text() for make in LAYOUTS]
    return [*(text.encode() for text in texts), workbook.getvalue(), frame.to_parquet()]


SAMPLES = samples()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "cells.csv"


@RUNS
@given(READINGS)
def test_a_written_table_reads_back(path, readings):
    frame = pd.DataFrame(
        [(*key, value) for key, value in readings.items()], columns=["cell", "cycle", "capacity"]
    )
    write_table(frame, path)
    back = gptest.read(path).to_frame()
    assert {(name, age): value for name, age, value in back.to_numpy()} == readings


@RUNS
@given(st.integers(0, len(SAMPLES) - 1), EDITS)
def test_a_damaged_file_gives_a_result_or_our_error(path, sample, edits):
    data = SAMPLES[sample]
    for where, length, piece in edits:
        at = int(where**2 * len(data))
        data = data[:at] + piece + data[at + length // 4 * (length % 2) :]
    path.write_bytes(data)
    with suppress(gptest.GptestError):
        assert len(gptest.read(path).to_frame()) > 0
    with suppress(gptest.GptestError):
        lives = read_lives(path)
        assert ((lives.low >= 0) & (lives.low <= lives.high)).all()
    assert path.read_bytes() == data
