"""The time of the paper's replay on the measured cells, against that of an earlier gptest.

Set GPTEST_EARLIER to the Python of an environment that has the earlier one.
"""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from benchmarks.common import Tables, data_folder, repeats

# In one process, so that its CPU time is all of the work. The first replay only warms it.
_TIMED = """
import sys, time, gptest
gptest.replay("paper", permutations=1, strategies="per-cell", follow=False, poll=500, workers=1)
began = time.process_time()
gptest.replay("paper", permutations=int(sys.argv[1]), workers=1)
print(time.process_time() - began)
"""


def cpu_seconds(python: str, permutations: int) -> float:
    # From a checkout, Python would import that checkout's gptest.
    with tempfile.TemporaryDirectory() as elsewhere:
        settings = os.environ | {"GPTEST_DATA": str(data_folder().resolve())}
        command = [os.path.abspath(python), "-B", "-c", _TIMED, str(permutations)]
        return float(subprocess.check_output(command, cwd=elsewhere, env=settings))


def run(effort: float) -> Tables:
    orders, earlier = len(repeats(10, effort)), os.environ.get("GPTEST_EARLIER")
    ours = cpu_seconds(sys.executable, orders)
    theirs = cpu_seconds(earlier, orders) if earlier else float("nan")
    row = {
        "Work": f"Replay of `configs/paper.toml`, {orders} orders",
        "CPU seconds": ours,
        "Earlier release": theirs,
        "Ratio": ours / theirs,
        "Target, at most": "0.5",
    }
    return {"replaying": pd.DataFrame([row])}
