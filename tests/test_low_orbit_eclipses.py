"""A low orbit that has to end on a circle spends much of its thrust on undoing what the eclipses do to its shape."""

import numpy as np
import pytest

import trajopt
from trajopt.problems import Insertion
from trajopt.solvers.collocation import defect_correction


def test_the_optimiser_feels_the_eclipses_of_a_low_spiral_nearly_as_the_flight_does(monkeypatch):
    """With thrust left in the shadow, or its edges smoothed and no more, the first flight missed by 1e-4."""
    errors, measure = [], defect_correction._measure
    monkeypatch.setattr(defect_correction, "_measure", lambda flown: errors.append(measure(flown)) or errors[-1])
    problem = Insertion(
        initial={"altitude_km": 310, "i_deg": 35.2, "raan_deg": 40},
        target={"altitude_km": 460, "i_deg": 35.3},
        spacecraft={"mass_kg": 780, "thrust_N": 0.75, "isp_s": 1600},
        forces={"eclipses": True},
        epoch="2027-03-21",
    )
    solution = trajopt.solve(problem)
    assert errors[0].error < 6
    speeds = np.sqrt(problem.mu / (problem.body.radius_km + np.array([310, 460])))
    assert solution.summary["delta_v_km_s"] == pytest.approx(1.5 * -np.diff(speeds)[0], rel=0.25)  # half again
    assert "this try fell short" in [attempt["outcome"] for attempt in solution.attempts]  # an arrival too early


def test_an_arrival_at_noon_that_falls_short_is_found_further_on():
    """The optimiser ends this climb at noon, after 30.0 revolutions, and the flight falls 90 m short."""
    surfaces = {"drag_area_m2": 10, "radiation_area_m2": 100}
    forces = {"zonals": 4, "third_bodies": ["moon", "sun"], "drag": True, "radiation_pressure": True}
    problem = Insertion(
        initial={"altitude_km": 320, "i_deg": 51, "mean": True},
        target={"altitude_km": 420, "mean": True},
        spacecraft={"mass_kg": 100, "isp_s": 1500, "thrust_N": 0.1} | surfaces,
        forces=forces | {"eclipses": True, "shadow": "cone"},
        epoch="2024-03-25",
        frame="body",
    )
    assert 30 < trajopt.solve(problem).summary["revolutions"] < 31
