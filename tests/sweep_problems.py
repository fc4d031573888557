"""A user's problem for the tests of sweeps. It notes each solve in a diary, and misbehaves on request."""

import functools
import math
import os
import signal
import time
from pathlib import Path

import trajopt
from trajopt.mission.method import Design, Method

RADIUS_KM = 7000.0


@functools.cache  # which pickle would send by name alone
def circular_km_s(mu):
    return math.sqrt(mu / RADIUS_KM)


class Boost(trajopt.Problem):
    """One impulse along the track, to raise the apoapsis of a circular orbit."""

    apoapsis_km: float
    diary: str = ""
    fate: str = ""
    gate: str = ""  # while this file exists, the cases from `held_from_km` up wait
    held_from_km: float = math.inf
    remark: str = ""

    def declare(self, nlp):
        self.note()
        while self.apoapsis_km >= self.held_from_km and Path(self.gate).exists():
            time.sleep(0.02)
        if self.fate == "segfault":
            os.kill(os.getpid(), signal.SIGSEGV)
        if self.fate == "exit":
            os._exit(7)
        if self.fate == "raise":
            raise ZeroDivisionError("=cmd|' /C calc'!A0\nsecond line")
        print("noise on standard output")
        boost = nlp.variable("boost", 0.5, lower=0)
        speed = circular_km_s(self.mu) + boost
        a = (RADIUS_KM + self.apoapsis_km) / 2
        nlp.constrain("energy", speed**2 - self.mu * (2 / RADIUS_KM - 1 / a), equals=0)
        nlp.minimize(boost)

    def plan(self, values):
        half_period = math.pi * math.sqrt(((RADIUS_KM + self.apoapsis_km) / 2) ** 3 / self.mu)
        legs = [trajopt.Impulse([0, values["boost"], 0], "local"), trajopt.Coast(half_period)]
        return trajopt.Plan(*self.initial_state(), legs)

    def misses(self, flight):
        return {"apoapsis": math.hypot(*flight.final.r_km) / self.apoapsis_km - 1}

    def report(self, flight):
        own = {"apoapsis_km": math.hypot(*flight.final.r_km), "threads": os.environ.get("TRAJOPT_THREADS")}
        return own | ({self.remark: self.remark} if self.remark else {})

    def note(self):
        if self.diary:
            with Path(self.diary).open("a") as file:
                file.write(f"{self.apoapsis_km:g} {os.getpid()} {os.getppid()}\n")


class Relay(Boost):
    """Solved by a method that says which neighbour it was given."""

    methods = {"relay": "sweep_problems"}  # noqa: RUF012


def _design(problem, options, guess):
    if guess and problem.fate == "only-cold":
        raise trajopt.NoSolution("the neighbour misled it")
    boost = boost_km_s(problem.apoapsis_km)
    return Design(problem.plan({"boost": boost}), {"neighbour_km": guess.problem.apoapsis_km} if guess else {})


def boost_km_s(apoapsis_km):
    """By vis-viva."""
    return math.sqrt(398600.4418 / RADIUS_KM) * (math.sqrt(2 * apoapsis_km / (RADIUS_KM + apoapsis_km)) - 1)


METHOD = Method(_design, takes_guess=True)
SCENARIO = f'problem = "boost"\napoapsis_km = 9000\ndiary = "{{diary}}"\n[initial]\nradius_km = {RADIUS_KM}\n'
