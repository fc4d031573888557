"""Flights made by hand for the tests of pictures, and ways to read a figure or a page back."""

from html.parser import HTMLParser

import numpy as np

from trajopt import Orbit, Plan, Problem, Solution, Spacecraft
from trajopt.mission.method import Design
from trajopt.results.summary import summarise
from trajopt.results.validation import validate_trajectory

MU, LOW, HIGH = 398600.4418, 7000.0, 42000.0
CRAFT = Spacecraft(mass_kg=100, thrust_N=1, isp_s=1000)
MARKUP = '<script>alert(1)</script><img src=x onerror="alert(2)"> $\\frac{$ & 火星'


def flown(legs, initial=None, craft=CRAFT, cls=Problem, zonals=0, **design):
    problem = cls(initial=initial or Orbit(radius_km=LOW), spacecraft=craft, forces={"zonals": zonals})
    plan = Plan(*problem.initial_state(), legs)
    flight = problem.fly(plan)
    summary = summarise(problem, flight, design.pop("summary", {}))
    return Solution(
        problem, "hand", summary, validate_trajectory(problem, flight), 0.0, Design(plan, trajectory=flight, **design)
    )


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(title))
    return axes


def line(axes, name):
    (found,) = (line for line in axes.lines if line.get_label() == name)
    points = found.get_xydata()
    return points[np.isfinite(points).all(axis=1)]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)
