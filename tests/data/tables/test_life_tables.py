import numpy as np
import pytest

from gptest import InputError
from gptest.data import read_lives
from tests import lab


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "lives.csv").write_bytes(text.encode(encoding))
    return read_lives(tmp_path / "lives.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "CYCLES\tF/S\tQTY\tMED RANK\n255\tF\t1\t0.1\n1301\tF\t1\t0.3\n1560\tS\t2\t-----\n",
        "Table 1\n\n Cycles ; f/s ; Qty\n255; f;1\n;;\n1.301;F ;\n1.560;s;2\n\nF means failed\n",
        "cell,life,failed\n007,255,1\nb,1301,1.0\nc,1560,0\nd,1560,0\n",
        "time,censored\n255,no\n1301,FALSE\n1560,yes\n1560,True\n",
        'Cycles to failure,Status\n255,Failed\n"1,301",failure\n"1,560",Suspended\n1560,running\n',
        "failures,suspensions\n255,1560\n1301,1560\n",
        "cell,cycles,end\na,255,F\nb,1301,F\nc,1560,S\nd,1560,S\n",
        "255,F,1\n1301,F,1\n1560,S,2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_of_lives_as_people_type_them(tmp_path, text, encoding):
    lives = read(tmp_path, text, encoding)
    assert (lives.failures.tolist(), lives.suspensions.tolist()) == ([255, 1301], [1560, 1560])


def test_check_ups_units_and_conditions(tmp_path):
    lives = read(tmp_path, "last good,first bad,temperature\n0,100,45\n100,200,25\n300,,25\n")
    assert (lives.low.tolist(), lives.high.tolist()) == ([0, 100, 300], [100, 200, np.inf])
    assert len(lives.by("temperature")["25"]) == 2
    timed = read(tmp_path, "life (min),F/S\n90,F\n")
    assert (timed.axis, timed.failures.tolist()) == ("hours", [1.5])


def test_a_list_with_no_states_says_what_it_assumed(tmp_path):
    assert "all count as failures" in read(tmp_path, "cycles\n255\n301\n").warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,F,1", "above 0"),
        ("-3,S,1", "above 0"),
        (",F,1", "above 0"),
        ("3o1,F,1", "not a number"),
        ("301,X,1", "F or S"),
        ("301,F,1.5", "number of cells"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read(tmp_path, f"cycles,F/S,qty\n255,F,1\n{rows}\n400,F,1\n")


def test_a_huge_quantity_is_refused(tmp_path):
    with pytest.raises(InputError, match="2,000,000"):
        read(tmp_path, "cycles,F/S,qty\n255,F,1\n300,S,1e12\n")


def test_curves_are_not_taken_for_lives(tmp_path):
    frame = lab.table(every=100).assign(status="running")
    wide = frame.pivot(index="cycle", columns="cell", values="capacity")
    for text in (frame.to_csv(index=False), wide.to_csv()):
        lives = read(tmp_path, text, intervals=True)
        assert (lives.low[0], lives.high[0], len(lives)) == (400, 500, 8)
