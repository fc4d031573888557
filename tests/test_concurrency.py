import os
import signal
import threading
import time

import pytest

import trajopt
from trajopt.base import progress
from trajopt.base.concurrency import out_of_turn, side_by_side


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("TRAJOPT_THREADS", "2")


def endless():
    while True:
        with out_of_turn():
            time.sleep(0.001)
        progress.check()


def test_calls_overlap_only_out_of_turn_and_keep_their_order():
    meeting, inside = threading.Barrier(2), []

    def call(number):
        with out_of_turn():
            meeting.wait(timeout=20)  # which one thread alone would never pass
        inside.append(number)
        time.sleep(0.01)
        alone = inside == [number]
        inside.remove(number)
        return number, alone

    assert side_by_side([lambda: call(1), lambda: call(2)]) == [(1, True), (2, True)]


def test_an_error_the_time_limit_and_ctrl_c_each_stop_every_call():
    def interrupt():
        os.kill(os.getpid(), signal.SIGINT)
        endless()

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        side_by_side([lambda: 1 / 0, endless, endless])
    with pytest.raises(trajopt.NoSolution, match="max_wall_time_s"), progress.monitor_solve(0.01, None):
        side_by_side([endless, endless])
    with pytest.raises(KeyboardInterrupt):
        side_by_side([endless, interrupt])
    for thread in set(threading.enumerate()) - before:  # Ctrl-C may have come while it was being started
        thread.join(20)
        assert not thread.is_alive()


@pytest.mark.parametrize("example", ["earth-dionysus-fuel", "mars-capture"])
def test_the_answer_does_not_depend_on_the_threads(example, examples, monkeypatch):
    problem, reporters = trajopt.load_scenario(examples / f"{example}.toml"), set()
    shared = trajopt.solve(problem, progress=lambda _: reporters.add(threading.current_thread()))
    monkeypatch.setenv("TRAJOPT_THREADS", "1")
    alone = trajopt.solve(problem)
    assert len(shared.attempts) > 2
    assert (shared.attempts, shared.trajectory.duration_s) == (alone.attempts, alone.trajectory.duration_s)
    assert reporters == {threading.current_thread()}
