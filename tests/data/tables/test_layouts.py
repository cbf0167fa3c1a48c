import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gptest
from gptest import InputError
from gptest.data import limits
from gptest.data.files.table import write_table

CLEAN = "cell,cycle,capacity\n007,1,1.1\n007,1000,1.05\nZelle ä,1,1.2\nZelle ä,1000,1.125\n"
EXPECTED = [["007", 1, 1.1], ["007", 1000, 1.05], ["Zelle ä", 1, 1.2], ["Zelle ä", 1000, 1.125]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="cells.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def rows(source, **options):
    return gptest.read(source, **options).to_frame().to_numpy().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(saved, encoding):
    assert rows(saved(CLEAN.replace("\n", "\r\n"), encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        SEMICOLONS,
        SEMICOLONS.replace("1000", "1.000"),
        CLEAN.replace("1000", '"1,000"'),
        CLEAN.replace("cell,cycle,capacity", " CELL ID , Cycle Number ,Discharge Capacity (Ah)"),
        (
            "Life test "
            f"7,,\n,,\n{CLEAN.replace('Zelle ä,1,', ',,' + chr(10) + 'Zelle ä,1,')},,\nChecked in May,,\n"
        ),
        "cell,cycle,capacity (mAh)\n007,1,1100\n007,1000,1050\nZelle ä,1,1200\nZelle ä,1000,1125",
        "Cycles,007,Zelle ä\n1,1.1,1.2\n1000,1.05,1.125\n",
        "cell,1,1000\n007,1.1,1.05\nZelle ä,1.2,1.125\n",
        CLEAN + "007,1,1.1\n",
        CLEAN + "Total,2002,4.475\n",
        CLEAN.replace(" ä,1,", "\xa0ä,1,").replace("capacity", "capacity\uff08Ah\uff09"),
    ],
)
def test_tables_as_people_type_them(saved, text):
    assert rows(saved(text)) == [[name, age, pytest.approx(value)] for name, age, value in EXPECTED]


def test_workbooks_parquet_and_folders(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Life test"], [], ["Cell", "Cycle", "Capacity"], *EXPECTED]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    frame = pd.DataFrame(EXPECTED, columns=["cell", "cycle", "capacity"])
    frame.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "folder").mkdir()
    for name, own in frame.groupby("cell"):
        own.drop(columns="cell").to_csv(tmp_path / "folder" / f"{name}.csv", index=False)
    for source in ("a.xlsx", "a.parquet", "folder"):
        assert rows(tmp_path / source) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,cycle,capacity,discharge capacity\na,1,1,2\n", "--capacity-column"),
        (CLEAN.replace("1.05", "1.o5"), r"line 3: '1\.o5' in the column 'capacity'"),
        (CLEAN.replace("007,1,", "007,-1,"), "negative age"),
        ("cell,when,capacity\na,1,1\n", "--age-column"),
        ("", "empty"),
    ],
)
def test_a_doubt_is_a_question(saved, text, message):
    with pytest.raises(InputError, match=message):
        gptest.read(saved(text))


def test_options_override_guesses_and_other_columns_are_conditions(saved):
    path = saved("id,n,q1,q2,T\na,1,1,2,25\na,2,1,1.9,25\nb,1,1,3,45\n")
    cells = gptest.read(path, age_column="n", capacity_column="q2", unit="mAh")
    assert cells.where(T=45).to_frame()["capacity"].tolist() == [0.003]
    assert list(cells.by("T")) == ["25", "45"]


def test_conflicting_duplicates_and_a_growing_file_are_reported(saved):
    assert "007" in " ".join(gptest.read(saved(CLEAN + "007,1,0.9\n")).warnings)
    growing = gptest.read(saved(CLEAN + "007,20"))
    assert (len(growing.to_frame()), sum(growing.set_aside.values())) == (4, 1)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])
def test_formulas_stay_text_and_read_back(tmp_path, suffix):
    names = ["=1+1", "+a", "-2", "@SUM(A1)", "'=x", "007"]
    frame = pd.DataFrame({"cell": np.repeat(names, 2), "cycle": [1, 2] * 6, "capacity": 1.5, "=note": "=cmd"})
    path = tmp_path / f"tidy{suffix}"
    write_table(gptest.read(frame).to_frame(), path)
    assert gptest.read(path).to_frame().equals(gptest.read(frame).to_frame())
    if suffix != ".parquet":
        assert not any(field[0] in "=+-@" for field in path.read_text().replace(",", "\t").split())


def test_input_past_a_limit_is_refused(saved, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 3_000_000)
    monkeypatch.setattr(limits, "MOST_UNPACKED", 1_000_000)
    with pytest.raises(InputError, match="past the limit"):
        gptest.read(tmp_path / "bomb.xlsx")
    monkeypatch.setattr(limits, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="past the limit of 3"):
        gptest.read(saved(CLEAN))


def test_the_original_workbook_has_the_readings_of_the_tidy_table(data_dir):
    ours, theirs = (
        gptest.read(data_dir / name).to_frame() for name in ("originals/harris2017.xlsx", "harris2017.csv")
    )
    assert len(ours) == len(theirs) == 14_221
    assert np.sort(ours["capacity"]) == pytest.approx(np.sort(theirs["capacity"]), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "rule", "failures"),
    [
        ("attia2020", {"limit": 0.88}, 44),
        ("baumhofer2014", {}, 48),
        ("calce_cs2", {"metric": "energy"}, 4),
        ("dechent2017", {"nominal": 100}, 20),
        ("gaas_laser", {"limit": 10}, 3),
        ("severson2019_batch3", {"threshold": 0.85}, 40),
        ("weng2021", {}, 38),
        ("zhu2022_nca", {}, 45),
    ],
)
def test_every_measured_set_gives_a_sensible_fit(data_dir, name, rule, failures):
    fit = gptest.fit(gptest.read(data_dir / f"{name}.csv"), **rule)
    assert abs(fit.cells["failed"].sum() - failures) <= failures // 10
    assert fit.b_life(50, 0.99).lower < fit.cells["life"].quantile(0.7)
    assert fit.b_life(50, 0.99).upper > fit.cells["life"].quantile(0.3)


def test_a_file_of_many_blocks_reads_as_pandas_reads_it(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "cell": np.repeat([f"a cell of a long name {i}" for i in range(60)], 5000),
            "cycle": np.tile(np.arange(5000), 60),
            "capacity": rng.uniform(1, 2, 300_000).round(6),
        }
    )
    frame.to_csv(tmp_path / "large.csv", index=False)
    assert (tmp_path / "large.csv").stat().st_size > 1 << 23
    pd.testing.assert_frame_equal(gptest.read(tmp_path / "large.csv").to_frame(), frame)


@pytest.mark.parametrize("heading", ["capacity", "capacities", "Capacity_C3", "Discharge Capacity (Ah)"])
def test_capacity_beats_a_state_of_health(saved, heading):
    assert rows(saved(f"cycle,SOH,{heading}\n1,1.0,1.1\n2,0.9,1.0\n")) == [
        ["cells", 1, 1.1, 1],
        ["cells", 2, 1, 0.9],
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_chinese_headings(saved, encoding):
    text = (
        "电池编号,循环次数,充电容量(mAh),放电容量(mAh),容量保持率(%)\n甲,1,1200,1100,100\n甲,2,1000,990,90\n"
    )
    assert [row[:3] for row in rows(saved(text, encoding=encoding))] == [["甲", 1, 1.1], ["甲", 2, 0.99]]


def test_with_no_cycle_column_the_rows_are_counted(saved):
    cells = gptest.read(saved("cell,capacity,ir\na,1,5\nb,2,5\na,0.9,6\nb,1.9,6\na,0.8,7\nb,1.8,7\n"))
    assert cells.series()["b"][0].tolist() == [1, 2, 3]
    assert rows(saved("capacity\n\uff11\n0.9\nn/a\n0.8\nchecked\n"))[-1] == ["cells", 4, 0.8]
    assert "each row" in cells.warnings[0]
    for text in ("visit,capacity\n0,1\n50,0.9\n100,0.8\n", "cell,capacity\na,1\nb,1.1\nc,1\n"):
        with pytest.raises(InputError, match="--age-column"):
            gptest.read(saved(text))


def test_with_no_headings_the_columns_go_by_number(saved):
    path = saved(CLEAN.partition("\n")[2].replace("007", "7").replace("Zelle ä", "8"))
    with pytest.raises(InputError, match=r"no headings.*--header-row 0"):
        gptest.read(path)
    found = rows(path, header_row=0, cell_column=1, age_column="2", capacity_column=3)
    assert [row[1:] for row in found] == [row[1:] for row in EXPECTED]


def test_zeros_reach_the_failure_rule(saved):
    cells = gptest.read(saved("cycle,capacity\n0,0\n1,1\n2,0\n3,1\n4,0\n5,0\n"))
    assert cells.series()["cells"][1].tolist() == [1, 0, 1, 0, 0]
    summary = gptest.read(saved("Cycle,CapC/mAh,CapD/mAh\n1,1100,1000\n2,1000,990\n3,700,0\n"))
    assert (len(summary.to_frame()), summary.set_aside) == (2, {"unfinished last cycles": 1})


def test_what_a_table_loses_is_named(saved):
    text = "cell,cycle,capacity\na,1,1,odd\na,2,#DIV/0!\nb,1,\na,3,0.9\na,,0.5\n"
    said = " ".join(gptest.read(saved(text)).warnings)
    for loss in ("columns with no heading", "#DIV/0!", "no reading at all were left out (b)", "no age: 1"):
        assert loss in said
