import unicodedata

import pytest

import gptest


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "run [2]").mkdir()
    for name in ("b10.csv", "b2.csv", "c.txt", unicodedata.normalize("NFD", "Zelle ä.tsv")):
        (tmp_path / "run [2]" / name).write_text("cycle,capacity\n1,1\n2,0.9\n")
    return tmp_path / "run [2]"


def test_a_pattern_is_expanded(folder):
    assert gptest.read(folder / "*.csv").names == ("b2", "b10")
    assert gptest.read([folder / "b?.csv", folder / "c.txt"]).names == ("b2", "c")
    with pytest.raises(gptest.InputError, match="No file matches"):
        gptest.read(folder / "*.xlsx")


def test_a_file_that_a_pattern_matches_is_not_overwritten(folder, cli):
    outcome = cli("convert", folder / "*.csv", "--out", folder / "b2.csv")
    assert (outcome.code, "one of the inputs" in outcome.err) == (2, True)


def test_a_name_is_one_cell_however_its_accents_are_stored(folder):
    (folder / "more.tsv").write_text("cell,cycle,capacity\nZelle ä,3,0.8\nZelle a\u0308,4,0.7\n", "utf-8")
    cells = gptest.read(folder / "*.tsv")
    assert cells.names == cells.select("Zelle a\u0308").names == ("Zelle ä",)
