"""One step of the feedback law, as a CasADi function: choose a piece of steering, then integrate through it.

The piece that is integrated is the very one that goes into the plan, so the flight follows the law without feedback.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.gauss import gauss
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import TAU, Expr
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, ELEMENTS, TIME, Dynamics
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.quotient import target_inverse_a, targeted_elements

# A row: the state after a step, then the piece that led to it. Q is that at the start of the piece.
STATE = slice(0, CONSUMPTION + 1)
LONGITUDE, THROTTLE, QUOTIENT, MISS = range(CONSUMPTION + 1, CONSUMPTION + 5)
FIRST, LAST = slice(MISS + 1, MISS + 4), slice(MISS + 4, MISS + 7)  # the directions at the ends of the piece
WIDTH = MISS + 7

STEPS_PER_REVOLUTION = 32
_MAX_KICK = 0.02  # Δv of one step over the horizontal speed, so that strong thrust is steered as finely as weak
_SURVEY_POINTS = 24  # around the orbit, which find the best and the worst rate of Q to 1%
_EVEN = 1e-3  # spread of those rates, over the best, below which no place is relatively better than another
_HYSTERESIS = 0.05  # share by which effectivity falls below its cutoff before a burn ends
_ENDGAME_CUTOFF = 0.3  # absolute effectivity at which a burn near the target ends; at twice this the next begins
_FAR_ABOVE = 10  # a over its target, past which there is no endgame
_SMOOTH = math.cos(math.radians(10))  # a piece carries on from the last one's direction if that is this near
_FLIP = math.cos(math.radians(45))  # a piece that would turn further than this holds its middle direction
SINGULARITY_OFFSET = 1e-9  # gives e = 0 and i = 0 an apsis and a node, so that Q has a slope away from them
_SLIVER = 1e-3  # share of a step within which an event counts as passed
TINY = 1e-150  # added to what may be 0 and is divided by


class Settings(NamedTuple):
    """What changes from one run to the next."""

    mass_kg: Expr
    absolute_cutoff: Expr = 0.0
    relative_cutoff: Expr = 0.0


def step_function(guidance: Guidance) -> ca.Function:
    """(row, settings) -> the next row."""
    dynamics, q_of, primer = guidance.dynamics, guidance.quotient, guidance.primer
    row, settings = ca.SX.sym("row", WIDTH), Settings(*map(ca.SX.sym, Settings._fields))
    y, elements, longitude = row[STATE], row[ELEMENTS], row[LONGITUDE]

    # Q is taken of the elements as they will be at the next whole turn of longitude, which do not wobble under J2.
    to_turn = TAU - ca.fmod(longitude + _SLIVER, TAU) + _SLIVER
    tilts = guidance.target.i is not None or guidance.target.raan is not None
    steady = dynamics.elements_after_coast(elements, longitude, to_turn) + SINGULARITY_OFFSET * ca.DM(
        [0, 1, 0, tilts, 0]
    )
    q, slope = q_of(steady, steady)

    def steer(angle: Expr) -> Expr:
        return primer(elements, -slope, ca.cos(longitude + angle), ca.sin(longitude + angle))

    accel = dynamics.accel(y[CONSUMPTION], settings.mass_kg)
    coasting, burning = step_angles(elements, longitude, accel)
    around = _survey(elements)
    rates = ca.sqrt(ca.sum1(primer(elements, -slope, *around) ** 2))
    absolute, relative = _effectivities(ca.norm_2(steer(burning / 2)), rates, _sunlit(dynamics, y, around), elements)
    on = _is_on(absolute, relative, row[THROTTLE] > 0, _nearness(guidance.target, elements, accel, q), settings)

    angle, shining = ca.if_else(on, burning, coasting), 1
    if dynamics.force_model.zonals:  # the target is met at a whole turn, so a step has to end there
        angle = to_turn / ca.fmax(ca.ceil(to_turn / angle - _SLIVER), 1)
    if dynamics.force_model.shadow is not None:
        angle, shining = cut_at_shadow(dynamics, y, longitude, angle)
    directions = _directions(row[LAST], *(steer(share * angle) for share in (0, 0.5, 1)))

    equations = gauss(elements, ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2))
    change = equations.rates(accel * directions[1])[0] * angle / equations.kepler_rate
    throttle = on * _limit_throttle(q, ca.dot(slope, change), q_of(steady + change, steady)[0])
    after = dynamics.advance(y, longitude, angle, directions, throttle * shining, settings.mass_kg)
    ahead = ca.vertcat(after, longitude + angle, throttle, q, guidance.miss(after[ELEMENTS]), *directions[::2])
    return ca.Function("step", [row, ca.vertcat(*settings)], [ca.densify(ahead)], {"cse": True})


def step_angles(elements: Expr, longitude: Expr, accel: Expr) -> tuple[Expr, Expr]:
    """Of a coast and of a burn. Both shrink towards a high apoapsis, where a degree takes long."""
    w = 1 + elements[1] * ca.cos(longitude) + elements[2] * ca.sin(longitude)
    coasting = TAU / STEPS_PER_REVOLUTION * ca.fmin(ca.sqrt(w), 1)
    return coasting, ca.fmin(coasting, _MAX_KICK * w**3 / (accel * elements[0] ** 2))


def _survey(elements: Expr) -> tuple[Expr, Expr]:
    """Cosines and sines of longitudes around the orbit, from the periapsis, and closer together near the apoapsis."""
    e, periapsis = ca.fmin(ca.norm_2(elements[1:3]), 0.999), ca.atan2(elements[2], elements[1])
    crowding = e / (1 + ca.sqrt(1 - e**2))  # halfway between the true anomaly and the eccentric one
    even = np.linspace(0, TAU, _SURVEY_POINTS, endpoint=False)
    x, y = ca.DM(np.cos(even)).T, ca.DM(np.sin(even)).T
    x, y = (x - crowding) / (1 - crowding * x), y * ca.sqrt(1 - crowding**2) / (1 - crowding * x)
    return x * ca.cos(periapsis) - y * ca.sin(periapsis), x * ca.sin(periapsis) + y * ca.cos(periapsis)


def _sunlit(dynamics: Dynamics, y: Expr, around: tuple[Expr, Expr]) -> Expr:
    if dynamics.force_model.shadow is None:
        return 1
    symbols = [ca.SX.sym(name, size) for name, size in (("slow", 5), ("cos", 1), ("sin", 1), ("sun", 3))]
    return ca.Function("lit", symbols, [dynamics.sunlight(*symbols) > 0])(y[ELEMENTS], *around, dynamics.sun(y[TIME]))


def _effectivities(here: Expr, rates: Expr, sunlit: Expr, elements: Expr) -> tuple[Expr, Expr]:
    """Absolute and relative, against the sunlit part of the orbit. An open orbit repeats nothing: both are 1."""
    best = ca.fmax(ca.mmax(rates * sunlit), here) + TINY
    worst = ca.fmin(ca.mmin(rates + best * (1 - sunlit)), here)
    relative = ca.if_else(best - worst > _EVEN * best, (here - worst) / (best - worst), 1)
    closed = ca.sumsqr(elements[1:3]) < 1
    return ca.if_else(closed, here / best, 1), ca.if_else(closed, relative, 1)


def _nearness(target: TargetElements, elements: Expr, accel: Expr, q: Expr) -> Expr:
    """1 where full thrust would give the Δv to go within a radian of the orbit, and falling away from there.

    It is 0 on the way to an escape or from a capture, where a coast to a better place could last for years.
    """
    inverse_a, wanted = (1 - ca.sumsqr(elements[1:3])) / elements[0], target_inverse_a(target)
    if wanted is not None and (wanted <= 0 or targeted_elements(target) == ["a"]):
        return 0
    stop_miss = ca.fmin(accel * ca.fmax(inverse_a, TINY) ** -1.5 / ca.sqrt(q + TINY), 1)
    return stop_miss if wanted is None else stop_miss * (_FAR_ABOVE * inverse_a > wanted)


def _is_on(absolute: Expr, relative: Expr, was_on: Expr, nearness: Expr, settings: Settings) -> Expr:
    """Near the target, thrust drags the place where it is useless along with the spacecraft: a coast breaks free."""
    slack = 1 - _HYSTERESIS * was_on
    least = ca.fmax(settings.absolute_cutoff * slack, nearness * _ENDGAME_CUTOFF * (2 - was_on))
    return ca.logic_and(absolute >= least, relative >= settings.relative_cutoff * slack)


def cut_at_shadow(dynamics: Dynamics, y: Expr, longitude: Expr, angle: Expr) -> tuple[Expr, Expr]:
    """The step, cut where it enters or leaves the shadow, and whether it is lit."""
    equations = gauss(y[ELEMENTS], ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2))
    now, then = dynamics.sun(y[TIME]), dynamics.sun(y[TIME] + angle / equations.kepler_rate)
    start, middle, end = (
        dynamics.sunlight(
            y[ELEMENTS], ca.cos(longitude + s * angle), ca.sin(longitude + s * angle), now + s * (then - now)
        )
        for s in (0, 0.5, 1)
    )
    slope, curvature = 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
    square = slope**2 - 4 * curvature * start
    pivot = -(slope + ca.copysign(ca.sqrt(ca.fmax(square, 0)), slope)) / 2
    share = 1
    for root in (pivot / curvature, start / pivot):
        share = ca.if_else(ca.logic_and(square > 0, root > _SLIVER), ca.fmin(share, root), share)
    return share * angle, start + slope * share / 2 + curvature * share**2 / 4 > 0


def _directions(previous: Expr, *wanted: Expr) -> tuple[Expr, Expr, Expr]:
    """Unit vectors at the start, middle and end of a piece, through which the steering runs in a straight line."""
    first, middle, last = (vector / (ca.norm_2(vector) + TINY) for vector in wanted)
    first = ca.if_else(ca.dot(previous, first) > _SMOOTH, previous, first)
    smooth = ca.dot(first, last) > _FLIP
    halfway = (first + last) / ca.norm_2(first + last)
    return ca.if_else(smooth, first, middle), ca.if_else(smooth, halfway, middle), ca.if_else(smooth, last, middle)


def _limit_throttle(q: Expr, slope: Expr, at_full: Expr) -> Expr:
    """The throttle that brings Q lowest, from the parabola through it. Overshooting would flip the next step back."""
    curvature = at_full - q - slope
    return ca.if_else(slope < 0, ca.if_else(2 * curvature > -slope, -slope / (2 * curvature), 1), 0)
