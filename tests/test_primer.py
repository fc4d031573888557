import math

import numpy as np
import pytest
from numpy.linalg import norm
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import trajopt
from trajopt import Coast, Impulse, InputError, Plan, ThrustArc
from trajopt.problems import BiElliptic, Hohmann, PlaneChange
from trajopt.results.primer import primer, primer_of
from trajopt.symbolic import kepler

MU, R = 398600.4418, 20000.0
V, LAP = math.sqrt(MU / R), 2 * math.pi * math.sqrt(R**3 / MU)
START = np.array([R, 0, 0]), np.array([0, V, 0])
SPACE = Hohmann(initial={"radius_km": R}, target={"radius_km": R})


def hohmann(ratio, turn_deg=0.0, i_deg=0.0):
    initial = {"radius_km": R * max(1, 1 / ratio), "i_deg": i_deg, "raan_deg": 50}
    return trajopt.solve(Hohmann(initial=initial, target={"radius_km": R * max(1, ratio), "i_deg": i_deg + turn_deg}))


def flown(*legs):
    """Numbers are coasts and vectors are impulses, from the circle of radius R."""
    return SPACE.fly(Plan(*START, [Impulse(leg) if np.ndim(leg) else Coast(leg) for leg in legs]))


def joining(r, v, end_r, duration):
    """The velocity near `v` that reaches `end_r`."""
    return fsolve(lambda x: kepler(r, x, duration, MU)[0] - end_r, v, xtol=1e-11)


def rejoined(flight, first_s, last_s):
    """The cost of two impulses at other times between the same orbits."""
    first, last = flight.burns
    r0, v0 = kepler(first.before.r_km, first.before.v_km_s, first_s - first.t_s, MU)
    r1, v1 = kepler(last.after.r_km, last.after.v_km_s, last_s - last.t_s, MU)
    leaving = joining(r0, first.after.v_km_s, r1, last_s - first_s)
    return norm(leaving - v0) + norm(v1 - kepler(r0, leaving, last_s - first_s, MU)[1])


@pytest.mark.parametrize("ratio", [1.0001, 1.5, 6.4, 15.55, 1 / 6.4, 1 / 15.55])
@pytest.mark.parametrize("i_deg", [63, 180])
def test_hohmann_meets_lawdens_conditions_at_exactly_half_a_turn(ratio, i_deg):
    found = hohmann(ratio, i_deg=i_deg).primer
    assert found.optimal
    assert found.max == approx(1, abs=1e-7)
    assert not found.advice


@pytest.mark.parametrize(("ratio", "orbit"), [(15.62, "final"), (40, "final"), (1 / 15.62, "initial")])
def test_hohmann_fails_past_a_radius_ratio_of_15_58_on_the_outer_orbit(ratio, orbit):
    summary = hohmann(ratio).summary
    assert summary["primer_optimal"] is False
    assert summary["primer_max"] > 1.0001
    assert f"Add an impulse on the {orbit} orbit" in summary["primer_advice"][0]


@pytest.mark.parametrize(("ratio", "saves"), [(15.5, False), (15.7, True)])
def test_the_verdict_agrees_with_a_slightly_higher_third_impulse(ratio, saves):
    ends = {"initial": {"radius_km": R}, "target": {"radius_km": R * ratio}}
    three = trajopt.solve(BiElliptic(**ends, via_radius_km=R * ratio * 1.001)).summary
    assert (three["delta_v_km_s"] < three["hohmann_delta_v_km_s"]) == saves
    assert hohmann(ratio).primer.optimal != saves


def test_without_the_further_lap_the_fault_past_15_58_is_unseen():
    assert primer(hohmann(40).trajectory, MU).optimal


def test_the_best_split_of_a_plane_change_passes_and_any_other_fails():
    best = hohmann(6.3, 28.5)
    assert best.primer.optimal
    unsplit = best.problem.fly(best.problem.plan({"plane_changes_deg": np.array([0, 28.5])}))
    found = primer_of(best.problem, unsplit)
    assert not found.optimal
    assert any("plane change" in sentence for sentence in found.advice)


def test_a_large_plane_change_is_better_made_higher_up():
    assert hohmann(2, 80).primer.max > 1.01


def test_one_impulse_along_the_track_is_optimal():
    found = primer(flown([0, 0.5, 0]), MU, True, free_arrival=True)
    assert found.optimal
    assert found.t_s[0] == approx(-LAP)


@pytest.mark.parametrize("degrees", [10, 60])
def test_one_impulse_is_never_the_best_way_to_turn_a_circle(degrees):
    ends = {"initial": {"radius_km": R}, "target": {"radius_km": R, "i_deg": degrees}}
    one, three = trajopt.solve(PlaneChange(**ends)), trajopt.solve(BiElliptic(**ends, via_radius_km=R * 1.001))
    assert three.summary["delta_v_km_s"] < one.summary["delta_v_km_s"]
    assert one.primer.max > 1.001


def test_the_history_solves_the_primer_equation():
    flight = flown([0.1, 0.4, 0.2], 0.8 * LAP, [0.3, -0.1, 0.1])
    found = primer(flight, MU)

    def rate(_, y):
        r, v, p, pace = y.reshape(4, 3)
        d = norm(r)
        return np.concatenate([v, -MU * r / d**3, pace, MU / d**5 * (3 * r * (r @ p) - d * d * p)])

    start = np.concatenate([*flight.burns[0].after[1:3], found.vector[0], found.rate_per_s[0]])
    path = solve_ivp(rate, (0, flight.duration_s), start, "DOP853", rtol=1e-11, atol=1e-13, dense_output=True).sol
    assert approx(found.vector, abs=1e-7) == path(found.t_s)[6:9].T
    assert found.vector[[0, -1]] == approx(np.array([b.delta_v_km_s / norm(b.delta_v_km_s) for b in flight.burns]))
    assert found.max == approx(norm(path(np.linspace(0, flight.duration_s, 100_001))[6:9], axis=0).max(), abs=1e-7)


def test_an_impulse_at_the_peak_saves_what_the_primer_promises():
    flight = flown([0.1, 0.4, 0.2], 0.8 * LAP, [0.3, -0.1, 0.1])
    found, (first, last), size = primer(flight, MU), flight.burns, 1e-5
    assert f"Add an impulse at {found.max_time_s:.6g} s" in " ".join(found.advice)

    def arrival(leaving):
        r, v = kepler(START[0], leaving, found.max_time_s, MU)
        return kepler(r, v + size * found.max_vector / found.max, last.t_s - found.max_time_s, MU)

    leaving = fsolve(lambda x: arrival(x)[0] - last.after.r_km, first.after.v_km_s, xtol=1e-11)
    cost = norm(leaving - START[1]) + size + norm(last.after.v_km_s - arrival(leaving)[1])
    assert flight.final.delta_v_km_s - cost == approx(size * (found.max - 1), rel=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_the_end_slopes_and_the_advice_agree_with_moving_the_impulses(seed):
    random = np.random.default_rng(seed)
    flight = flown(random.normal(size=3) * 0.2, 0.3 * LAP, random.normal(size=3) * 0.2)
    found, end = primer(flight, MU), flight.duration_s
    savings = (
        (rejoined(flight, -1, end) - rejoined(flight, 1, end)) / 2,
        (rejoined(flight, 0, end - 1) - rejoined(flight, 0, end + 1)) / 2,
    )
    sizes = [norm(burn.delta_v_km_s) for burn in flight.burns]
    assert np.multiply(sizes, found.end_slopes_per_s) == approx(savings, rel=1e-4)
    advice = " ".join(found.advice)
    assert ("Coast first" in advice) == (savings[0] > 0)
    assert ("Arrive earlier" in advice) == (savings[1] < 0)
    assert "first impulse earlier" not in advice
    assert ("first impulse earlier" in " ".join(primer(flight, MU, free_time=True).advice)) == (savings[0] < 0)


def test_an_impulse_split_over_whole_laps_is_still_optimal():
    best = hohmann(2)
    (first, coast, last), share = best.plan.legs[1:], 0.4
    a = 1 / (2 / R - (V + share * first.delta_v_km_s[1]) ** 2 / MU)
    parts = [Impulse(first.delta_v_km_s * part, "local") for part in (share, 1 - share)]
    legs = [parts[0], Coast(2 * LAP * (a / R) ** 1.5), parts[1], coast, last]
    found = primer_of(best.problem, best.problem.fly(Plan(best.plan.r_km, best.plan.v_km_s, legs)))
    assert len(found.impulse_times_s) == 3
    assert found.optimal


def test_a_misplaced_middle_impulse_breaks_continuity():
    found = primer(flown([0, 0.2, 0], 0.2 * LAP, [0.1, 0.1, 0], 0.3 * LAP, [0.1, -0.2, 0]), MU)
    assert found.conditions["continuity"] > 0.1
    assert not found.optimal


def test_simultaneous_and_empty_impulses_change_nothing():
    plain = primer(flown([0.1, 0.4, 0], 0.3 * LAP, [0.3, 0, 0]), MU)
    padded = primer(flown([0.1, 0, 0], [0, 0.4, 0], 0.1 * LAP, [0, 0, 0], 0.2 * LAP, [0.3, 0, 0]), MU)
    assert padded.conditions == approx(plain.conditions, abs=1e-7)


def test_an_escape_has_a_finite_history():
    found = primer(flown([0, V, 0]), MU, True, free_arrival=True)
    assert np.isfinite(found.vector).all()
    assert found.max == approx(1)


def test_a_flight_with_thrust_has_no_primer():
    flight = SPACE.fly(Plan(*START, [Impulse([0, 0.1, 0]), ThrustArc([0, 99], [[[0, 1e-6, 0]]], law="acceleration")]))
    assert primer_of(SPACE, flight) is None
    with pytest.raises(InputError, match="coasts and impulses"):
        primer(flight, MU)


def test_only_an_orbit_as_the_aim_asks_for_the_condition_on_phase():
    class Aimed(Hohmann):
        def misses(self, flight):
            return {"x": 0.0}

    flight = flown([0.1, 0.4, 0], 0.3 * LAP, [0.3, 0, 0])
    assert primer_of(SPACE, flight).conditions["phase"] > 0.01
    assert primer_of(Aimed(initial=SPACE.initial, target=SPACE.target), flight).conditions["phase"] == 0
