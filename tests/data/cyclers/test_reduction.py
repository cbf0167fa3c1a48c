import numpy as np
import pandas as pd
import pytest

import gptest
from tests.data.cyclers.test_exports import CAPACITIES, export, records


def steps(*program):
    """Records of made-up steps: cycle, kind, and the Ah that flow, at 1 A."""
    rows, clock = [], 0.0
    for step, (cycle, kind, ah) in enumerate(program):
        for way in np.linspace(0, 1, 11):
            rows.append(
                (clock + 3600 * way * abs(ah), cycle, step, kind, np.sign(ah), 3.6 + way * np.sign(ah) / 2)
            )
            rows[-1] += (way * abs(ah),)
        clock += 3600 * abs(ah) + 0.01
    titles = ["Time (s)", "Cycle", "Step", "Step Type", "Current (A)", "Voltage (V)", "Capacity (Ah)"]
    return pd.DataFrame(rows, columns=titles)


def cycles(*pairs):
    return steps(*(step for cycle, ah in pairs for step in [(cycle, "CC Chg", ah), (cycle, "CC DChg", -ah)]))


def readings(table, **options):
    frame = gptest.read(table, **options).to_frame()
    return dict(zip(frame["cycle"], frame["capacity"].round(3), strict=True))


def test_shallow_cycles_keep_their_numbers_and_the_full_ones_show_the_fade():
    depths = {cycle: 2 - cycle / 100 if cycle % 10 == 1 else 0.3 for cycle in range(1, 25)}
    assert readings(cycles(*depths.items()), keep_all=True) == pytest.approx(depths)
    assert readings(cycles(*depths.items())) == {1: 1.99, 11: 1.89, 21: 1.79}


def test_two_discharges_of_one_cycle_are_never_added():
    table = cycles((1, 1), (2, 0.99), (2, 0.98), (3, 0.97), (3, 0.4), (4, 0.96))
    assert readings(table) == {1: 1, 2: 0.99, 2.5: 0.98, 3: 0.97, 4: 0.96}
    assert len(gptest.read(table).warnings) == 2


def test_a_number_that_stands_still_is_replaced():
    assert readings(cycles((1, 1), (1, 0.9), (1, 0.7))) == {1: 1, 2: 0.9, 3: 0.7}


@pytest.mark.parametrize("kind", ["SIM", "Pulse"])
def test_a_step_of_no_stated_direction_follows_its_current(kind):
    program = [(c, *step) for c in (1, 2) for step in [("CC Chg", 1), (kind, -0.7), ("CC DChg", -0.3)]]
    assert readings(steps(*program)) == {1: 1, 2: 1}


def test_the_regeneration_of_a_drive_cycle_ends_no_discharge():
    drive = [("SIM", -0.1), ("SIM", 0.02)] * 10
    table = steps(*((c, *step) for c in (1, 2, 3) for step in [("CC Chg", 0.8), *drive])).drop(columns="Step")
    table["Capacity (Ah)"] = (
        (table["Current (A)"] * table["Time (s)"].diff().fillna(0) / 3600)
        .groupby([table["Cycle"], table["Step Type"]])
        .cumsum()
        .abs()
    )
    assert readings(table, keep_all=True) == {1: 1, 2: 1, 3: 1}


def test_a_cell_that_gives_nothing_to_the_end_reads_zero():
    assert readings(cycles((1, 1), (2, 0), (3, 0.99), (4, 0), (5, 0))) == {1: 1, 3: 0.99, 4: 0, 5: 0}
    assert readings(steps((1, "CC Chg", 1), (1, "CC DChg", -1), (2, "CC Chg", 0.5), (3, "Rest", 0))) == {1: 1}


@pytest.mark.parametrize(("unit", "size"), [("minutes", 60), ("milliseconds", 1e-3), ("hours", 3600)])
def test_a_time_with_no_unit(unit, size):
    table = cycles((1, 1), (2, 0.9)).rename(columns={"Time (s)": "Time"})
    table["Time"] /= size
    assert f"taken as {unit}" in gptest.read(table).warnings[0]
    assert readings(table) == readings(table.drop(columns="Capacity (Ah)"), time_unit=unit) == {1: 1, 2: 0.9}
    with pytest.raises(gptest.InputError, match="--time-unit"):
        gptest.read(table.drop(columns="Capacity (Ah)"))


@pytest.mark.parametrize(
    ("heading", "taken"), [("Current (A)", "current as mA"), ("Capacity (Ah)", "capacity as mAh")]
)
def test_a_current_or_capacity_with_no_unit(heading, taken):
    table = cycles((1, 1), (2, 0.9))
    table[heading.split()[0]] = 1000 * table.pop(heading)
    assert readings(table) == {1: 1, 2: 0.9}
    assert taken in gptest.read(table).warnings[0]


def test_a_clock_that_restarts_with_each_step():
    table = cycles((1, 1), (2, 0.9)).drop(columns="Capacity (Ah)")
    table["Time (s)"] -= table.groupby("Step")["Time (s)"].transform("first")
    assert readings(table[table["Time (s)"] > 0]) == pytest.approx({1: 1, 2: 0.9})


def test_a_workbook_shows_durations_as_dates(tmp_path):
    table = cycles(*((cycle, 9) for cycle in (1, 2, 3)))
    table["Time (s)"] /= 86400
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as writer:
        table.rename(columns={"Time (s)": "Total Time"}).to_excel(writer, index=False)
        for cell in writer.book.active["A"]:
            cell.number_format = "h:mm:ss"
    assert readings(tmp_path / "a.xlsx") == {1: 9, 2: 9, 3: 9}


def test_cells_of_pec_files_take_their_files_names(tmp_path):
    for name in ("Test7", "Test8"):
        export(tmp_path / f"{name}.csv", records(), "PEC")
    assert gptest.read(tmp_path).names == ("Test7", "Test8")
    assert gptest.read(tmp_path / "Test7.csv").to_frame()["capacity"].tolist() == pytest.approx(CAPACITIES)


def test_so_do_those_that_any_files_number_alike(tmp_path):
    for name in "ab":
        cycles((1, 1), (2, 0.9)).assign(Cell=1).to_csv(tmp_path / f"{name}.csv", index=False)
    assert gptest.read(tmp_path).names == ("a", "b")
