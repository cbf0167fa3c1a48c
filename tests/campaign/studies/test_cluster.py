import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import gptest
from gptest.campaign.studies.workers import cluster
from tests import lab

distributed = pytest.importorskip("distributed")
SETTINGS = {
    "nominal": 1,
    "model": "weibull",
    "channels": 2,
    "permutations": 12,
    "strategies": ["sudden-death"],
}


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address and two workers, all real processes on loopback."""
    found, started = tmp_path / "scheduler.json", []

    def start(*words):
        command = [Path(sys.executable).with_name("dask"), *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", found]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(600):
            if found.exists() and found.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(found.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(dask, cli):
    address, workers = dask

    def kill_one(done, total):
        if done == 2:
            workers[0].kill()

    with cluster(address) as executor:
        spread = gptest.replay(lab.table(), **SETTINGS, executor=executor, progress=kill_one)
    assert workers[0].wait(10) == -9
    pd.testing.assert_frame_equal(spread.runs, gptest.replay(lab.table(), **SETTINGS, workers=1).runs)

    words = ["plan", "--life", 500, "--spread", 0.1, "--most-cells", 6, "--strategy", "run-to-failure"]
    words += ["--simulations", 4, "--budget", 1e5, "--json"]
    assert cli(*words, "--scheduler", address).json == cli(*words, "--workers", 1).json
