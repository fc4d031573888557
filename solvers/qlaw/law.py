"""One step of the feedback law, as a CasADi function: choose the thrust for a short arc, then integrate through it.

Each step becomes one piece of the plan's steering table, so the open-loop plan reproduces the closed-loop run.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import equinoctial_inverse_a
from trajopt.astro.gauss import gauss
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import TAU, Expr
from trajopt.solvers.qlaw.dynamics import ELEMENTS, STATE_SIZE, TIME, Dynamics
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.quotient import miss, targeted_elements

# A step's row: the state and longitude at its end, the arrival longitude, its throttle, Q at its start, the miss at its
# end, and the thrust directions at its start and end.
STATE = slice(0, STATE_SIZE)
LONGITUDE, ARRIVAL, THROTTLE, QUOTIENT, MISS = range(STATE_SIZE, STATE_SIZE + 5)
START_DIRECTION, END_DIRECTION = slice(MISS + 1, MISS + 4), slice(MISS + 4, MISS + 7)
ROW_SIZE = MISS + 7

STEPS_PER_REVOLUTION = 32  # on a circle; with 16, "plane-reversal" takes 1.6% longer
_MAX_STEP_DELTA_V = 0.02  # over the horizontal speed; it shortens the steps where thrust rivals gravity ("escape")
_ORBIT_SAMPLES = 24  # longitudes, which give the best and the worst rate of Q on the orbit to 1%
# test_a_relative_cutoff_between_circles needs both of these.
_MIN_RATE_SPREAD = 1e-3  # of those rates, over the best; below it the relative effectivity is 1 everywhere
_HYSTERESIS = 0.05  # share by which the effectivity has to fall below its cutoff to end a burn
_TERMINAL_CUTOFF = 0.3  # effectivity that ends a burn near the target (test_it_ends_without_chattering)
_MAX_TERMINAL_A = 10  # a over the target's, above which that cutoff is off ("inclined-capture")
_MAX_JOINED_TURN = math.radians(10)  # smaller jumps of direction are closed: qlaw-case-a has 160 jumps, not 2,881
_MAX_STEP_TURN = math.radians(45)  # a step that would turn more holds one direction ("reversal-with-apsides")
_COAST_MISS = 0.25  # of the miss at which a run stops; a forecast this near is left alone, as the rest may be noise
_EVENT_TOLERANCE = 1e-3  # share of a step, or radians, within which an event counts as passed: no step is empty
TINY = 1e-150  # added to a divisor that may be zero


class Settings(NamedTuple):
    """The inputs that change from run to run.

    They are the mass at the start of the spiral, the effectivity cutoffs, and the canonical time by which to arrive
    where the forecast is timed. Once that is past, the law aims at the next revolution.
    """

    mass_kg: Expr
    absolute_cutoff: Expr = 0.0
    relative_cutoff: Expr = 0.0
    arrival_time: Expr = 0.0


def step_function(guidance: Guidance, stop_miss: float) -> ca.Function:
    """Build the function (row, settings) -> the next row."""
    dynamics, target, forecast = guidance.dynamics, guidance.target, guidance.forecast
    row, settings = ca.SX.sym("row", ROW_SIZE), Settings(*map(ca.SX.sym, Settings._fields))
    y, elements, longitude = row[STATE], row[ELEMENTS], row[LONGITUDE]

    arrival = row[ARRIVAL] + TAU * (row[ARRIVAL] < longitude + _EVENT_TOLERANCE)  # if it is missed, the next pass
    mean = forecast.mean(elements, longitude)
    lead = forecast.lead(mean, forecast.remainder(elements, mean, longitude), y[TIME], longitude, arrival).column
    mean += guidance.singularity_offset
    q, gradient = guidance.quotient(mean, mean, lead)

    def primer_after(angle: Expr) -> Expr:
        return guidance.primer(elements, -gradient, ca.cos(longitude + angle), ca.sin(longitude + angle))

    # Burn or coast, by the effectivity: the rate of Q here, against its rates around the orbit.
    accel = dynamics.max_accel(y, longitude, settings.mass_kg)
    coast_angle, burn_angle = step_angles(elements, longitude, accel)
    samples = sample_orbit(elements)
    rates = rates_around(guidance, elements, gradient, samples)
    rate_here = ca.norm_2(primer_after(burn_angle / 2))
    absolute, relative = _effectivities(rate_here, rates, _are_sunlit(dynamics, y, samples), elements)
    burns = _should_burn(absolute, relative, row[THROTTLE] > 0, _proximity(target, elements, accel, q), settings)

    angle, sunlit = ca.if_else(burns, burn_angle, coast_angle), 1
    if forecast.needs_arrival:  # the target is met at the arrival longitude, so a step has to end there
        angle = (arrival - longitude) / ca.fmax(ca.ceil((arrival - longitude) / angle - _EVENT_TOLERANCE), 1)
        burns = ca.logic_and(burns, miss(forecast.orbit(mean, lead), target) > _COAST_MISS * stop_miss)
    if dynamics.force_model.shadow is not None:
        angle, sunlit = cut_at_shadow(dynamics, y, longitude, angle)
    directions = _directions(row[END_DIRECTION], *(primer_after(share * angle) for share in (0, 0.5, 1)))

    equations = gauss(elements, ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2))
    change = equations.rates(accel * directions[1])[0] * angle / equations.kepler_rate  # at full throttle
    throttle = burns * _best_throttle(q, ca.dot(gradient, change), guidance.quotient(mean + change, mean, lead)[0])
    after = dynamics.advance(y, longitude, angle, directions, throttle * sunlit, settings.mass_kg)
    arrival += forecast.node_drift(mean, after[TIME] - y[TIME])
    miss_after = guidance.miss(after[ELEMENTS], after[TIME], longitude + angle)
    next_row = ca.vertcat(after, longitude + angle, arrival, throttle, q, miss_after, *directions[::2])
    return ca.Function("step", [row, ca.vertcat(*settings)], [ca.densify(next_row)], {"cse": True})


def step_angles(elements: Expr, longitude: Expr, accel: Expr) -> tuple[Expr, Expr]:
    """The lengths of a coasting and a burning step, in radians. Both shrink near a high apoapsis, which is slow."""
    p_over_r = 1 + elements[1] * ca.cos(longitude) + elements[2] * ca.sin(longitude)
    coast = TAU / STEPS_PER_REVOLUTION * ca.fmin(ca.sqrt(p_over_r), 1)
    return coast, ca.fmin(coast, _MAX_STEP_DELTA_V * p_over_r**3 / (accel * elements[0] ** 2))


def cut_at_shadow(dynamics: Dynamics, y: Expr, longitude: Expr, angle: Expr) -> tuple[Expr, Expr]:
    """End a step at the shadow's first edge, and return its angle and whether it is sunlit.

    The edge is a root of the parabola through the event function at the step's start, middle and end.
    """
    elements = y[ELEMENTS]
    duration = angle / gauss(elements, ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2)).kepler_rate
    sun = dynamics.sun_direction(y[TIME])
    sun_shift = dynamics.sun_direction(y[TIME] + duration) - sun
    start, middle, end = (
        dynamics.sunlight(
            elements, ca.cos(longitude + s * angle), ca.sin(longitude + s * angle), sun + s * sun_shift, y[TIME]
        )
        for s in (0, 0.5, 1)
    )
    linear, quadratic = 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
    discriminant = linear**2 - 4 * quadratic * start
    # This form of the quadratic formula gives both roots without cancellation.
    pivot = -(linear + ca.copysign(ca.sqrt(ca.fmax(discriminant, 0)), linear)) / 2
    share = 1
    for root in (pivot / quadratic, start / pivot):
        share = ca.if_else(ca.logic_and(discriminant > 0, root > _EVENT_TOLERANCE), ca.fmin(share, root), share)
    return share * angle, start + linear * share / 2 + quadratic * share**2 / 4 > 0


def sample_orbit(elements: Expr) -> tuple[Expr, Expr]:
    """Cosines and sines of longitudes around the orbit, even in an anomaly between the true and the eccentric one."""
    e, periapsis = ca.fmin(ca.norm_2(elements[1:3]), 0.999), ca.atan2(elements[2], elements[1])
    beta = e / (1 + ca.sqrt(1 - e**2))
    anomalies = np.linspace(0, TAU, _ORBIT_SAMPLES, endpoint=False)
    x, y = ca.DM(np.cos(anomalies)).T, ca.DM(np.sin(anomalies)).T
    x, y = (x - beta) / (1 - beta * x), y * ca.sqrt(1 - beta**2) / (1 - beta * x)
    return x * ca.cos(periapsis) - y * ca.sin(periapsis), x * ca.sin(periapsis) + y * ca.cos(periapsis)


def rates_around(guidance: Guidance, elements: Expr, gradient: Expr, samples: tuple[Expr, Expr]) -> Expr:
    """The rates at which a unit acceleration can lower Q at the longitudes of `sample_orbit`."""
    return ca.sqrt(ca.sum1(guidance.primer(elements, -gradient, *samples) ** 2))


def _are_sunlit(dynamics: Dynamics, y: Expr, samples: tuple[Expr, Expr]) -> Expr:
    if dynamics.force_model.shadow is None:
        return 1
    symbols = [ca.SX.sym(name, size) for name, size in (("elements", 5), ("cos", 1), ("sin", 1), ("sun", 3), ("t", 1))]
    is_sunlit = ca.Function("is_sunlit", symbols, [dynamics.sunlight(*symbols) > 0])
    return is_sunlit(y[ELEMENTS], *samples, dynamics.sun_direction(y[TIME]), y[TIME])


def _effectivities(rate_here: Expr, rates: Expr, sunlit: Expr, elements: Expr) -> tuple[Expr, Expr]:
    """The absolute and relative effectivity, against the sunlit part of the orbit. On an open orbit both are 1."""
    best = ca.fmax(ca.mmax(rates * sunlit), rate_here) + TINY
    worst = ca.fmin(ca.mmin(rates + best * (1 - sunlit)), rate_here)
    relative = ca.if_else(best - worst > _MIN_RATE_SPREAD * best, (rate_here - worst) / (best - worst), 1)
    closed = ca.sumsqr(elements[1:3]) < 1
    return ca.if_else(closed, rate_here / best, 1), ca.if_else(closed, relative, 1)


def _proximity(target: TargetElements, elements: Expr, accel: Expr, q: Expr) -> Expr:
    """How near the target is: the Δv of full thrust over a radian of the orbit, over the Δv to go, and at most 1.

    It is 0 on the way to an escape or from a capture, where a coast to a better place could last for years.
    """
    inverse_a, wanted = equinoctial_inverse_a(*ca.vertsplit(elements[:3])), target.implied_inverse_a
    if wanted is not None and (wanted <= 0 or targeted_elements(target) == ["a"]):
        return 0
    proximity = ca.fmin(accel * ca.fmax(inverse_a, TINY) ** -1.5 / ca.sqrt(q + TINY), 1)
    return proximity if wanted is None else proximity * (_MAX_TERMINAL_A * inverse_a > wanted)


def _should_burn(absolute: Expr, relative: Expr, was_burning: Expr, proximity: Expr, settings: Settings) -> Expr:
    """Whether both effectivities pass their cutoffs, which are lower for ending a burn than for starting one.

    Near the target there is always a cutoff. Thrust there can turn the apsides or the node as fast as the spacecraft
    moves, and so trap it where thrust is useless. A coast gets it out.
    """
    hysteresis = 1 - _HYSTERESIS * was_burning
    cutoff = ca.fmax(settings.absolute_cutoff * hysteresis, proximity * _TERMINAL_CUTOFF * (2 - was_burning))
    return ca.logic_and(absolute >= cutoff, relative >= settings.relative_cutoff * hysteresis)


def _directions(previous: Expr, *primers: Expr) -> tuple[Expr, Expr, Expr]:
    """The unit thrust directions at a step's start, middle and end, as the plan's linear interpolation gives them."""
    start, middle, end = (primer / (ca.norm_2(primer) + TINY) for primer in primers)
    start = ca.if_else(ca.dot(previous, start) > math.cos(_MAX_JOINED_TURN), previous, start)
    smooth = ca.dot(start, end) > math.cos(_MAX_STEP_TURN)
    halfway = (start + end) / ca.norm_2(start + end)
    return ca.if_else(smooth, start, middle), ca.if_else(smooth, halfway, middle), ca.if_else(smooth, end, middle)


def _best_throttle(q: Expr, slope: Expr, q_at_full: Expr) -> Expr:
    """The throttle that minimises Q, taken as a parabola in it. A step that overshoots would start a chatter."""
    quadratic = q_at_full - q - slope
    return ca.if_else(slope < 0, ca.if_else(2 * quadratic > -slope, -slope / (2 * quadratic), 1), 0)
