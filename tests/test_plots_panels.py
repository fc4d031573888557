"""The panels of altitude, ground track and relative motion, against figures worked out here."""

import math
from functools import partial

import erfa
import numpy as np
import pytest
from drawn import LOW, MU, flown, line, panel

import trajopt
from trajopt import Body, Coast, Impulse, InputError, Orbit, Problem
from trajopt.problems import ImpulsiveRendezvous, Lambert

RADIUS, SPIN = 6378.137, 7.292115e-5
PERIOD = math.tau * math.sqrt(LOW**3 / MU)


def test_the_altitude_runs_between_the_apsides():
    axes = flown([Coast(2e4)], Orbit(a_km=10000, e=0.3)).plot(panels="altitude").axes[0]
    heights = line(axes, "altitude")[:, 1]
    assert axes.get_ylabel() == "altitude (km)"
    assert (heights.min(), heights.max()) == pytest.approx((7000 - RADIUS, 13000 - RADIUS), abs=0.5)


def test_about_the_sun_there_is_a_distance_and_no_ground_track():
    solution = flown([Coast(1e7)], Orbit(a_au=1.5, e=0, i_deg=5), cls=partial(Problem, body=Body("sun")))
    assert line(panel(solution.plot(panels="altitude"), "Distance from the Sun"), "distance")[:, 1] == pytest.approx(
        1.5
    )
    with pytest.raises(InputError, match="has no track"):
        solution.plot(panels="track")


def test_a_ground_track_reaches_the_inclination_and_falls_behind_by_the_earths_turn():
    axes = flown([Coast(PERIOD)], Orbit(radius_km=LOW, i_deg=51.6, raan_deg=70)).plot(panels="track").axes[0]
    track = line(axes, "track")
    assert axes.get_xlabel() == "longitude east of departure (deg)"
    assert track[:, 1].max() == pytest.approx(51.6, abs=0.01)
    assert track[[0, -1]] == pytest.approx(np.array([[0, 0], [-math.degrees(SPIN * PERIOD), 0]]), abs=0.01)


def test_with_an_epoch_the_ground_track_is_in_erfas_terrestrial_frame():
    solution = flown([Coast(3e4)], Orbit(a_km=26000, e=0.7, i_deg=63), cls=partial(Problem, epoch="2040-06-01T03:00"))
    day, fraction = erfa.dtf2d("TT", 2040, 6, 1, 3, 0, 0.0)
    fraction += 3e4 / 86400
    x, y, z = erfa.c2t06a(day, fraction + 69.184 / 86400, day, fraction, 0, 0) @ solution.trajectory.final.r_km
    expected = np.degrees([math.atan2(y, x), math.atan2(z, math.hypot(x, y))])
    assert line(solution.plot(panels="track").axes[0], "track")[-1] == pytest.approx(expected, abs=1e-3)


def test_a_long_flight_has_the_track_of_its_first_and_last_revolutions():
    axes = flown([Coast(40 * PERIOD)], Orbit(radius_km=LOW, i_deg=60)).plot(panels="track").axes[0]
    for name, revolutions in (("first 2 revolutions", 0), ("last 2", 38)):
        expected = (180 - np.degrees(SPIN * PERIOD * np.array([revolutions, revolutions + 2]))) % 360 - 180
        assert line(axes, name)[[0, -1], 0] == pytest.approx(expected, abs=0.01)


def test_a_hop_behind_a_target_is_the_ellipse_of_hills_equations():
    """A radial burn of Δv moves a spacecraft 4 Δv / n along the track in half a turn, and Δv / n across it."""
    gap_km = 0.8
    ends = {
        "initial": Orbit(radius_km=LOW, true_anomaly_deg=-math.degrees(gap_km / LOW)),
        "target": Orbit(radius_km=LOW, true_anomaly_deg=0, at="departure"),
    }
    figure = trajopt.solve(Lambert(**ends, time_of_flight_s=0.4999 * PERIOD)).plot(panels="relative")
    axes = panel(figure, "Relative to the target")
    ahead, above = line(axes, "path").T
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("ahead of it (m)", "above it (m)")
    assert ((ahead + 400) / 400) ** 2 + (above / 200) ** 2 == pytest.approx(1, abs=0.01)
    assert above.min() == pytest.approx(-200, abs=1)
    assert line(panel(figure, "Range"), "range")[[0, -1], 1] == pytest.approx([800, 0], abs=0.01)


def test_under_zonals_the_range_starts_at_the_targets_own_place():
    meeting = partial(
        ImpulsiveRendezvous,
        target=Orbit(r_km=(LOW, 30, 40), v_km_s=(0, 5, 5.6), at="departure"),
        time_of_flight_s=3e4,
    )
    solution = flown([Coast(3e4)], Orbit(r_km=(LOW, 0, 0), v_km_s=(0, 5, 5.6)), trajopt.Spacecraft(), meeting, zonals=2)
    assert line(panel(solution.plot(panels="relative"), "Range"), "range")[0, 1] == pytest.approx(50, abs=1e-3)


def test_a_transfer_to_an_orbit_has_no_relative_motion():
    with pytest.raises(InputError, match="has no relative"):
        flown([Coast(600)]).plot(panels="relative")


def test_a_small_burn_is_labelled_in_a_small_unit():
    solution = flown([Impulse([0, 7.003e-5, 0]), Coast(600)], craft=trajopt.Spacecraft())
    figure = solution.plot(panels="plane,mass")
    assert [text.get_text() for text in figure.axes[0].texts] == ["1: 70.03 mm/s"]
    assert "Δv 70.03 mm/s in 10 min" in figure.get_suptitle()
    assert figure.axes[1].get_ylabel() == "Δv (mm/s)"
    assert line(figure.axes[1], "Δv")[-1, 1] == pytest.approx(70.03)
