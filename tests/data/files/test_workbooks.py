import openpyxl
import pytest

import gptest
from gptest.data import read_lives

HEADINGS = ["cell", "cycle", "capacity"]


@pytest.fixture
def book(tmp_path):
    def save(hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.active = len(hidden)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return save


def test_a_hidden_sheet_is_read_only_by_name(book):
    path = book(["old"], old=[HEADINGS, ["x", 1, 1]], new=[HEADINGS, ["a", 1, 1]])
    assert (gptest.read(path).names, gptest.read(path, sheet="old").names) == (("a",), ("x",))
    assert "sheet old" in gptest.read(path).warnings[0]


def test_every_sheet_is_accounted_for(book):
    cells = gptest.read(book(a=[HEADINGS, ["a", 1, 1]], b=[["b", 1, 1], ["b", 2, 1]], notes=[["By Tuesday"]]))
    assert "sheet b" in cells.warnings[0]
    assert "sheet notes" in cells.notes[-1]


@pytest.mark.parametrize(("fault", "named"), [("#REF!", "#REF!"), ("#N/A", "#N/A"), ("=A2+100", "formula")])
def test_errors_and_uncalculated_formulas_do_not_vanish(book, fault, named):
    with pytest.raises(gptest.InputError, match=f"row 3.*{named}"):
        read_lives(book(a=[["last good", "first bad"], [100, 200], [200, fault]]))
    cells = gptest.read(book(a=[HEADINGS, ["a", 1, 1.125], ["a", 2, fault]]))
    assert cells.to_frame()["capacity"].tolist() == [1.125]
    assert named in cells.warnings[0]


def test_a_column_of_uncalculated_formulas_is_the_cause_given(book):
    with pytest.raises(gptest.InputError, match="formula"):
        gptest.read(book(a=[HEADINGS, ["a", 1, "=B2/2"], ["a", 2, "=B3/2"]]))


def test_further_sheets_of_lives_are_read_but_no_copy(book):
    first, second = [["cycles", "F/S"], [10, "F"]], [["Cycles", "F/S"], [500, "S"]]
    lives = read_lives(book(one=first, two=second, copy=first))
    assert {name: own.low.tolist() for name, own in lives.by("sheet").items()} == {"one": [10], "two": [500]}
    assert "sheet copy" in " ".join(lives.warnings)
