"""Crashes, a full disk and several writers at once, with real processes."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gptest import Campaign, InputError
from tests.lab import finish, python

OPEN = "import sys, numpy as np, gptest\ncampaign = gptest.Campaign.open(sys.argv[1])\n"


@pytest.fixture
def path(tmp_path):
    campaign = Campaign(list("abcd"), 4, "run-to-failure", store=tmp_path / "lab.db")
    for name in "abc":
        campaign.start(name)
    return tmp_path / "lab.db"


def ages(path, cell="a"):
    return Campaign.open(path).readings().series()[cell][0].tolist()


def test_a_tell_that_returned_survives_a_kill(path):
    code = """
for i in range(10**6):
    campaign.tell("a", np.arange(50 * i, 50 * i + 50), np.ones(50))
    print(i, flush=True)
"""
    with python(OPEN + code, path) as writer:
        heard = [writer.stdout.readline() for _ in range(5)]
        writer.kill()
        heard += writer.stdout.readlines()
    assert ages(path) in (list(range(50 * len(heard))), list(range(50 * len(heard) + 50)))


def test_a_tell_killed_halfway_into_the_file_is_wholly_absent(path):
    Campaign.open(path).tell("a", [0, 1], [1.0, 1.0])
    size = path.stat().st_size
    # So many readings outgrow SQLite's cache, and reach the file well before they are committed.
    with python(OPEN + "campaign.tell('a', np.arange(3e6), np.ones(3_000_000))", path) as writer:
        while path.stat().st_size == size and writer.poll() is None:
            time.sleep(0.002)
        writer.kill()
    assert path.with_name("lab.db-journal").exists()
    assert ages(path) == [0, 1]
    assert Campaign.open(path).tell("a", 2, 1.0) == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="a limit on file size stands in for the full disk")
def test_a_full_disk_is_named_loses_nothing_and_can_be_recovered_from(path):
    code = """
import os, resource
campaign.tell("a", [0, 1], [1.0, 1.0])
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, os.path.getsize(sys.argv[1]) + 5000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        campaign.tell("a", np.arange(9000), np.ones(9000))
    except gptest.StoreError as error:
        print(error)
    resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert campaign.status()["age"][0] == 1
campaign.tell("a", 2, 1.0)
"""
    assert finish(python(OPEN + code, path)).count("lab.db: the disk is full") == 2
    assert ages(path) == [0, 1, 2]


def test_processes_tell_and_ask_at_once(path):
    code = """
print(flush=True)
sys.stdin.readline()
new = 0
try:
    campaign.start("d")
    new += 1000
except gptest.InputError:
    pass
for cycle in range(25):
    new += campaign.tell(sys.argv[2], cycle, 1.0) + campaign.tell("d", cycle, 1.0)
    assert campaign.ask().stop == []
print(new)
"""
    writers = [python(OPEN + code, path, name) for name in "abc"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    assert sum(int(finish(writer)) for writer in writers) == 1000 + 4 * 25
    assert all(ages(path, name) == list(range(25)) for name in "abcd")


@pytest.mark.parametrize("stored", [False, True])
def test_threads_share_a_campaign(stored, tmp_path):
    names = [f"c{i}" for i in range(6)]
    campaign = Campaign(names, 4, "run-to-failure", store=tmp_path / "lab.db" if stored else None)

    def work(name):
        try:
            campaign.start(name)
        except InputError:
            return 0
        for cycle in np.random.default_rng(0).permutation(20):
            campaign.tell(name, cycle, 1.0)
            assert not campaign.ask().done
        return 1

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(work, names)) == 4
    assert len(campaign.readings().to_frame()) == 80
