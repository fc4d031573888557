"""Sweeps on a real Dask scheduler and two worker processes, on loopback alone."""

import importlib.util
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from interplanetary_cases import BY_VENUS, by_venus, mission
from sweep_problems import Boost
from test_sweep import START, assert_all_twelve, diary, held_sweep, until

import trajopt
from trajopt.studies import executors

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def dask_is_installed():
    if importlib.util.find_spec("distributed") is None:
        stop = pytest.fail if os.environ.get("TRAJOPT_REQUIRE_TOOLS") == "1" else pytest.skip
        stop('Dask is not installed: pip install ".[dask]"')


class Cluster:
    """Its processes run in a folder of their own, from which no test's class can be imported."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        card = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", card)
        until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        self.address = json.loads(card.read_text())["address"]

    def add_worker(self):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", self.folder)

    def start(self, *words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
        log = self.stack.enter_context((self.folder / "log").open("a"))
        process = self.stack.enter_context(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.mark.slow
def test_a_users_class_is_swept_on_a_cluster_that_loses_a_worker_part_way(cluster, tmp_path):
    workers = {worker.pid: worker for worker in (cluster.add_worker(), cluster.add_worker())}
    command = [sys.executable, "-m", "trajopt", *held_sweep(tmp_path, "--scheduler", cluster.address)]
    with subprocess.Popen(command, cwd=tmp_path) as sweep:
        try:
            until(lambda: {parent for apoapsis, _, parent in diary(tmp_path) if apoapsis >= 11000} == set(workers))
            lost, _, parent = diary(tmp_path)[-1]
            workers[parent].kill()
            workers[parent].wait()
            (tmp_path / "gate").unlink()
            assert sweep.wait(240) == 0
        finally:
            sweep.kill()
    assert_all_twelve(tmp_path)
    assert sorted(apoapsis for apoapsis, *_ in diary(tmp_path)) == sorted([lost, *range(8000, 20000, 1000)])


@pytest.mark.slow
def test_a_crash_on_a_cluster_costs_one_row_and_no_worker(cluster):
    worker = cluster.add_worker()
    found = trajopt.sweep(Boost(**START), {"fate": ["segfault", "well"]}, scheduler=cluster.address)
    assert [row["status"] for row in found.rows] == ["crashed", "solved"]
    assert worker.poll() is None


@pytest.mark.slow
def test_a_sweep_ends_with_advice_when_the_cluster_has_no_worker_or_loses_its_scheduler(cluster, monkeypatch):
    vary = {"apoapsis_km": range(8000, 9000)}
    with monkeypatch.context() as patch, pytest.raises(trajopt.NoSolution, match="no worker"):
        patch.setattr(executors, "_NO_WORKERS_S", 0.2)
        trajopt.sweep(Boost(**START), vary, scheduler=cluster.address)
    cluster.add_worker()
    monkeypatch.setattr("trajopt.base.cluster._CONNECT_S", 3.0)

    def pull_the_plug(text):
        if text.startswith("2 of"):
            cluster.scheduler.kill()

    with pytest.raises(trajopt.NoSolution, match="again to resume"):
        trajopt.sweep(Boost(**START), vary, scheduler=cluster.address, progress=pull_the_plug)


@pytest.mark.slow
def test_an_interplanetary_search_on_a_cluster_finds_what_it_does_here(cluster):
    cluster.add_worker()
    assert trajopt.solve(mission(**BY_VENUS), scheduler=cluster.address).summary == by_venus().summary


def test_an_address_with_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr("trajopt.base.cluster._CONNECT_S", 0.3)
    with socket.socket() as deaf, pytest.raises(trajopt.InputError, match="no Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        trajopt.sweep(Boost(**START), {"apoapsis_km": [8000]}, scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
