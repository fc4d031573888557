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
