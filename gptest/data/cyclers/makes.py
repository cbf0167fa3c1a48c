"""The cyclers' exports of records against time, described as data. Names are as `headings.plain` has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gptest.data.files.headings import CYCLE, Heading, first, words

# The quantity that each role's unit must have. `discharge` counts discharge only; `capacity` both ways.
ROLES = {
    "time": "time",
    "date": "time",
    "cycle": "",
    "step": "",
    "state": "",
    "current": "current",
    "voltage": "voltage",
    "discharge": "charge",
    "capacity": "charge",
    "discharge_energy": "energy",
    "energy": "energy",
}
_COMMON = {
    "time": "testtime totaltime elapsedtime time",
    "date": "datetime date timestamp",
    "cycle": " ".join(CYCLE),
    "step": "stepindex step stepid stepnumber",
    "current": "current i",
    "voltage": "voltage v",
    "discharge": "dischargecapacity dischargingcapacity",
    "discharge_energy": "dischargeenergy dischargingenergy",
}


@dataclass(frozen=True)
class Vendor:
    """Attributes:
    marks: any one of these headings identifies the make.
    names: for each role, its headings, best first. The common ones follow them.
    """

    name: str
    marks: str
    names: Mapping[str, str]

    def columns(self, headings: Sequence[Heading]) -> dict[str, int]:
        """Each role's column; empty unless these are the headings of such an export."""
        if first(headings, words(self.marks), *ROLES.values()) is None:
            return {}
        found = {
            role: first(headings, words(f"{self.names.get(role, '')} {_COMMON.get(role, '')}"), quantity)
            for role, quantity in ROLES.items()
        }
        columns = {role: column for role, column in found.items() if column is not None}
        enough = "current" in columns or {"voltage", "discharge"} <= columns.keys()
        return columns if "time" in columns and enough else {}


VENDORS = (
    Vendor(
        "Maccor",
        "rec dpttime amphr mamphr",
        {
            "time": "testtime test",
            "date": "dpttime",
            "cycle": "cyc cyclec cycle cyclep",
            "state": "state md",
            "current": "amps mamps",
            "voltage": "volts mvolts",
            "capacity": "amphr mamphr capacity cap",
            "energy": "watthr mwatthr energy ener",
        },
    ),
    Vendor(
        "BioLogic",
        "oxred halfcycle ewe ecell",
        {
            "cycle": "cyclenumber",
            "step": "ns",
            "voltage": "ecell eweece ewe",
            "discharge": "qdischarge",
            "discharge_energy": "energydischarge",
        },
    ),
    Vendor(
        "Neware",
        "steptype stepname recordid recordnumber recordindex dchgcap cumulativetime totaltime realtime",
        {
            "time": "cumulativetime totaltime time relativetime timeinstep",
            "date": "date realtime absolutetime",
            "state": "steptype stepname status state",
            "current": "cur",
            "voltage": "vol",
            "discharge": "dchgcap capacitancedchg",
            "capacity": "capacity cap",
            "discharge_energy": "dchgenergy engydchg",
            "energy": "energy",
        },
    ),
    Vendor(
        "Neware in Chinese",
        "工步类型 工步状态 工步号",
        {
            "time": "总时间 时间 相对时间",
            "date": "绝对时间",
            "step": "工步号",
            "state": "工步类型 工步状态 状态",
            "current": "电流",
            "voltage": "电压",
            "discharge": "放电容量",
            "capacity": "容量",
            "discharge_energy": "放电能量",
            "energy": "能量",
        },
    ),
    Vendor("Arbin", "datapoint steptime isfcdata", {}),
    Vendor("Battery Archive", "environmenttemperaturec celltemperaturec", {}),
    Vendor(
        "Battery Data Format",
        "testtimesecond cyclecount unixtime",
        {
            "date": "unixtime",
            "step": "stepcount",
            "discharge": "cycledischargingcapacity",
            "discharge_energy": "cycledischargingenergy",
        },
    ),
    Vendor(
        "a cycler", "current i", {"state": "state status mode", "capacity": "capacity", "energy": "energy"}
    ),
)


def identify(headings: Sequence[Heading]) -> tuple[str, dict[str, int]]:
    """The make and its columns, or nothing."""
    if len(headings) < 3:
        return "", {}
    return next(((v.name, columns) for v in VENDORS if (columns := v.columns(headings))), ("", {}))
