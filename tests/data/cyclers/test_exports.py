import json

import numpy as np
import pandas as pd
import pytest

import gptest

CAPACITIES = [1.0, 0.98, 0.96, 0.94]


def records(resets="cycle", capacities=CAPACITIES, start="2024-01-01"):
    """A made-up cell, charged and discharged at 1 A, with a rest after each."""
    steps, clock = [], 0.0
    for cycle, capacity in enumerate(capacities, 1):
        for step, (state, amps) in enumerate([("C", 1), ("R", 0), ("D", -1), ("R", 0)], 1):
            way = np.linspace(0, 1, 21)
            hours = way * (capacity if amps else 0.1)
            volts = {1: 3 + 1.2 * way, 2: 4.1, 3: 4.2 - 1.2 * way, 4: 3.2}[step]
            steps.append(
                pd.DataFrame(
                    {
                        "cycle": cycle,
                        "step": step,
                        "state": state,
                        "time": clock + 3600 * hours,
                        "amps": amps,
                        "volts": volts,
                        "both": hours * abs(amps),
                    }
                )
            )
            clock += 3600 * hours[-1] + 0.01
    table = pd.concat(steps, ignore_index=True)
    flowed = table["both"].diff().clip(lower=0).fillna(0) * (table["amps"] < 0)
    groups = {"step": [table["cycle"], table["step"]], "cycle": table["cycle"], "never": 0 * table["cycle"]}
    dates = (pd.Timestamp(start) + pd.to_timedelta(table["time"], "s")).dt.strftime("%Y-%m-%d %H:%M:%S")
    clocks = [f"{t // 3600:02.0f}:{t % 3600 // 60:02.0f}:{t % 60:06.3f}" for t in table["time"].round(3)]
    kinds = table["state"].map({"C": "CC Chg", "D": "CC DChg", "R": "Rest"})
    out = flowed.groupby(groups[resets]).cumsum()
    return table.assign(
        row=table.index + 1,
        out=out,
        date=dates,
        clock=clocks,
        kind=kinds,
        chinese=table["state"].map({"C": "恒流充电", "D": "恒流放电", "R": "搁置"}),
        ma=1000 * table["amps"],
        mah=1000 * out,
        size=table["amps"].abs(),
        one=1,
        mv=1000 * table["volts"],
        hours=table["time"] / 3600,
        signed=table["both"] * table["amps"],
        net=(table["both"].diff().clip(lower=0).fillna(0) * table["amps"]).cumsum(),
        mode=table["state"].map({"C": "CHRG", "D": "DCHG", "R": "REST"}),
        rate=table["state"].map({"C": "RateC", "D": "RateD", "R": "R"}),
    )


LAYOUTS = {
    "Arbin": (
        "",
        ",",
        {
            "row": "Data_Point",
            "time": "Test_Time(s)",
            "date": "Date_Time",
            "step": "Step_Index",
            "cycle": "Cycle_Index",
            "amps": "Current(A)",
            "volts": "Voltage(V)",
            "out": "Discharge_Capacity(Ah)",
        },
    ),
    "Maccor": (
        "Today's Date\t01/02/2024\n",
        "\t",
        {
            "row": "Rec#",
            "cycle": "Cyc#",
            "step": "Step",
            "time": "Test (Sec)",
            "both": "Amp-hr",
            "size": "Amps",
            "volts": "Volts",
            "state": "State",
        },
    ),
    "Neware": (
        "",
        ",",
        {
            "row": "DataPoint",
            "cycle": "Cycle Index",
            "kind": "Step Type",
            "clock": "Cumulative Time",
            "ma": "Current(mA)",
            "volts": "Voltage(V)",
            "mah": "DChg. Cap.(mAh)",
        },
    ),
    "Neware in Chinese": (
        "",
        ",",
        {
            "cycle": "循环号",
            "chinese": "工步类型",
            "clock": "总时间",
            "size": "电流(A)",
            "both": "容量(Ah)",
            "volts": "电压(V)",
        },
    ),
    "BioLogic": (
        "EC-Lab ASCII FILE\nNb header lines : 4\n\n",
        "\t",
        {
            "step": "Ns",
            "time": "time/s",
            "volts": "Ewe/V",
            "ma": "<I>/mA",
            "mah": "Q discharge/mA.h",
            "cycle": "cycle number",
        },
    ),
    "Battery Archive": (
        "",
        ",",
        {
            "time": "Test_Time (s)",
            "cycle": "Cycle_Index",
            "amps": "Current (A)",
            "volts": "Voltage (V)",
            "out": "Discharge_Capacity (Ah)",
            "row": "Cell_Temperature (C)",
        },
    ),
    "PEC": (
        "Test:,7\n",
        ",",
        {
            "one": "Cell",
            "step": "Step",
            "cycle": "Cycle",
            "time": "Total Time (Seconds)",
            "row": "Load On Time (Seconds)",
            "mv": "Voltage (mV)",
            "ma": "Current (mA)",
            "mah": "Discharge Capacity (mAh)",
        },
    ),
    "Bitrode": (
        "",
        ",",
        {
            "one": "Exclude",
            "time": "Time(s)",
            "cycle": "Cycle",
            "row": "Loop",
            "amps": "Current(A)",
            "volts": "Voltage(V)",
            "signed": "Capacity(Ah)",
            "mode": "Mode",
        },
    ),
    "Novonix": (
        "[Summary]\nCapacity (Ah): 1\n[Protocol]\n[Data]\n",
        ",",
        {
            "cycle": "Cycle Number",
            "hours": "Run Time (h)",
            "amps": "Current (A)",
            "volts": "Potential (V)",
            "net": "Capacity (Ah)",
        },
    ),
    "Landt": (
        "",
        ",",
        {
            "clock": "TestTime",
            "ma": "Current/mA",
            "both": "Capacity/Ah",
            "volts": "Voltage/V",
            "cycle": "Cycle-Index",
            "rate": "Step-State",
        },
    ),
    "Battery Data Format": (
        "",
        ",",
        {"time": "test_time_second", "volts": "voltage_volt", "amps": "current_ampere"},
    ),
}


def export(path, table, make="Arbin"):
    lead, mark, columns = LAYOUTS[make]
    path.write_text(
        lead + table[list(columns)].rename(columns=columns).to_csv(sep=mark, index=False), "utf-8"
    )
    return path


@pytest.mark.parametrize("make", LAYOUTS)
@pytest.mark.parametrize("resets", ["step", "cycle", "never"])
def test_each_make_and_kind_of_counter(tmp_path, make, resets):
    cells = gptest.read(export(tmp_path / "a.txt", records(resets), make))
    assert cells.to_frame()["capacity"].tolist() == pytest.approx(CAPACITIES, rel=1e-3)
    assert cells.to_frame()["energy"].tolist() == pytest.approx(np.multiply(CAPACITIES, 3.6), rel=5e-3)
    assert make in " ".join(cells.notes)


def test_an_unfinished_discharge_is_set_aside(tmp_path):
    cells = gptest.read(export(tmp_path / "a.csv", records().iloc[:-30]))
    assert (len(cells.to_frame()), cells.set_aside) == (3, {"unfinished last cycles": 1})


def test_a_counter_that_disagrees_with_the_current_is_reported(tmp_path):
    table = records()
    with pytest.raises(gptest.InputError, match=r"1\.3 times the integrated current"):
        gptest.read(export(tmp_path / "a.csv", table.assign(out=1.3 * table["out"])))


def test_one_cell_in_two_files_is_joined_by_date(tmp_path):
    export(tmp_path / "A_2_1_24.csv", records(capacities=[0.92, 0.9], start="2024-02-01"))
    export(tmp_path / "A_12_1_23.csv", records(start="2023-12-01"))
    frame = gptest.read(tmp_path).to_frame()
    assert frame["cycle"].tolist() == [1, 2, 3, 4, 5, 6]
    assert frame["capacity"].tolist() == pytest.approx([*CAPACITIES, 0.92, 0.9])
    assert len(gptest.read(tmp_path, join=False)) == 2


@pytest.mark.parametrize(("suffix", "program"), [(".ndax", "BTSDA"), (".mpr", "EC-Lab")])
def test_a_binary_format_says_which_export_to_make(tmp_path, suffix, program):
    (tmp_path / f"a{suffix}").write_bytes(b"\0\1\2")
    with pytest.raises(gptest.InputError, match=program):
        gptest.read(tmp_path / f"a{suffix}")


def test_the_real_exports_match_their_known_capacities(cyclers_dir):
    known = json.loads((cyclers_dir / "discharge_ah.json").read_text())
    assert len(known) >= 9
    for name, cycles in known.items():
        expected = {float(cycle): value for cycle, value in cycles.items()}
        frame = gptest.read(cyclers_dir / name).to_frame().dropna(subset="capacity")
        assert len(frame) >= 0.6 * len(expected), name
        assert frame["capacity"].tolist() == pytest.approx(
            [expected[c] for c in frame["cycle"]], rel=0.005
        ), name


def test_the_real_file_with_no_capacity_column(cyclers_dir):
    frame = gptest.read(next(cyclers_dir.glob("SINTEF*"))).to_frame()
    assert frame["capacity"].tolist() == pytest.approx([7.280, 7.254, 7.238, 7.211, 7.193], rel=0.005)
