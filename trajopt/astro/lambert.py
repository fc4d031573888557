"""Lambert's problem over arrays: the conic that joins two points in a given time.

This module finds the plane and the velocities. `lambert_time` solves the time equation, and defines λ, x and y.
"""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trajopt.astro.lambert_time import Geometry, solve_time
from trajopt.base.errors import InputError, suggest
from trajopt.base.hints import with_keyword_hints
from trajopt.base.maths import Array, as_array

Direction = Literal["prograde", "retrograde", "short-way", "long-way"]
Branch = Literal["short-period", "long-period"]

IN_LINE = 1e-10  # the sine of a transfer angle below which rounding, and not the two points, would set the plane
_POLAR_PLANE = 1e-14  # cosine of the inclination below which a plane is neither prograde nor retrograde
_BATCH = 8192  # arcs solved together: few enough that the working arrays stay in the processor's cache


class LambertArcs(NamedTuple):
    """The velocities at the two ends of each arc."""

    departure_velocity_km_s: Array
    """The velocity at the first position."""
    arrival_velocity_km_s: Array
    """The velocity at the second position."""
    solved: NDArray[np.bool_]
    """Whether each arc exists. Where it does not, its velocities are NaN."""


@with_keyword_hints
def solve_lambert(
    departure_km: ArrayLike,
    arrival_km: ArrayLike,
    time_of_flight_s: ArrayLike,
    mu_km3_s2: float,
    *,
    revolutions: ArrayLike = 0,
    branch: Branch = "short-period",
    direction: Direction = "prograde",
    pole: ArrayLike | None = None,
) -> LambertArcs:
    """Solve Lambert's problem for one transfer or for arrays of them, by Izzo's method.

    Any consistent units serve. Arrays broadcast, and a vector is the last axis. An entry with no arc is marked in
    `solved` and never raises: a time that is not positive or too short for the revolutions, an undefined plane,
    coincident points, a fall through the centre, or a number that is not finite.

    Args:
        departure_km, arrival_km: the two positions.
        time_of_flight_s: the time between them.
        mu_km3_s2: the gravitational parameter.
        revolutions: whole revolutions on the way.
        branch: "short-period" or "long-period", which picks one of the two arcs that have whole revolutions.
        direction: "prograde", "retrograde", "short-way" or "long-way". Prograde is anticlockwise about `pole`, and in a
            plane that holds the pole it is the short way.
        pole: by default z. Opposite points fix no plane, so they are solved only if it is given, in the plane most
            nearly perpendicular to it.
    """
    for key, word, choices in (("branch", branch, Branch), ("direction", direction, Direction)):
        if word not in get_args(choices):
            raise InputError(f"cannot be {word!r:.40}; {suggest(str(word), get_args(choices))}", key)
    mu, turns = as_array(mu_km3_s2, "mu_km3_s2"), as_array(revolutions, "revolutions")
    if mu.ndim or not 0 < mu < np.inf:
        raise InputError("should be one positive number", "mu_km3_s2")
    if not (np.isfinite(turns) & (turns >= 0) & (turns == np.round(turns))).all():
        raise InputError("should be whole numbers, 0 or more", "revolutions")
    vectors = [_as_vectors(departure_km, "departure_km"), _as_vectors(arrival_km, "arrival_km")]
    vectors.append(_as_vectors((0, 0, 1) if pole is None else pole, "pole"))
    if not vectors[2].any(axis=-1).all():
        raise InputError("cannot be zero", "pole")
    scalars = [as_array(time_of_flight_s, "time_of_flight_s"), turns]
    shapes = [*(vector.shape[:-1] for vector in vectors), *(scalar.shape for scalar in scalars)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        reason = f"the departures, arrivals, poles, times and revolutions have the shapes {shapes}"
        raise InputError(f"{reason}, which do not broadcast") from None

    rows: list[Array] = [np.broadcast_to(vector, (*shape, 3)).reshape(-1, 3) for vector in vectors]
    rows += [np.broadcast_to(scalar, shape).reshape(-1) for scalar in scalars]
    velocities = np.empty((2, len(rows[0]), 3))
    solved = np.empty(len(rows[0]), bool)
    with np.errstate(all="ignore"):  # both sides of each choice are computed, and an entry with no arc is NaN
        for first in range(0, len(solved), _BATCH):
            part = slice(first, first + _BATCH)
            r1, r2, axis, time, counts = (np.ascontiguousarray(column[part].T) for column in rows)
            ends = _solve_batch(r1, r2, axis, time, counts, float(mu), branch, direction, pole is not None)
            solved[part] = np.isfinite(ends).all(axis=(0, 1))
            velocities[:, part] = np.where(solved[part], ends, np.nan).transpose(0, 2, 1)
    return LambertArcs(velocities[0].reshape(*shape, 3), velocities[1].reshape(*shape, 3), solved.reshape(shape))


def _solve_batch(
    r1: Array,
    r2: Array,
    pole: Array,
    time: Array,
    turns: Array,
    mu: float,
    branch: Branch,
    direction: Direction,
    pole_sets_plane: bool,
) -> Array:
    """The departure and arrival velocities of a batch, whose vectors have their components along the first axis."""
    radius1, radius2, chord = _length(r1), _length(r2), _length(r2 - r1)
    u1, u2 = r1 / radius1, r2 / radius2
    normal, way = _transfer_plane(u1, u2, pole / _length(pole), turns, direction, pole_sets_plane)

    # Half-angle forms, which keep their digits at 0° and 180° where 1 - c/s and 1 - ρ² do not.
    s, mean = (radius1 + radius2 + chord) / 2, np.sqrt(radius1 * radius2)
    geometry = Geometry(way * mean * _length(u1 + u2) / (2 * s), chord / s, turns)
    rho, sigma = (radius1 - radius2) / chord, mean * _length(u1 - u2) / chord
    scaled = np.where((time > 0) & (time < np.inf) & (chord > 0), time * np.sqrt(2 * mu / s) / s, np.nan)
    x = solve_time(scaled, geometry, branch == "long-period")

    lam, y, gamma = geometry.lam, geometry.y(x), np.sqrt(mu * s / 2)
    minus, plus = lam * y - x, rho * (lam * y + x)
    momentum = sigma * np.where(lam * x < 0, geometry.c_over_s / (y - lam * x), y + lam * x)
    v1 = gamma / radius1 * ((minus - plus) * u1 + momentum * _cross(normal, u1))
    v2 = gamma / radius2 * (momentum * _cross(normal, u2) - (minus + plus) * u2)
    return np.stack([v1, v2])


def _transfer_plane(
    u1: Array, u2: Array, pole: Array, turns: Array, direction: Direction, pole_sets_plane: bool
) -> tuple[Array, Array]:
    """The unit angular momentum, and 1 for the short way or -1 for the long. The vector is NaN if no plane serves."""
    normal = _cross(u1, u2)
    sine = _length(normal)
    sense = 1.0 if direction in ("prograde", "short-way") else -1.0
    way = np.full_like(sine, sense)
    if direction in ("prograde", "retrograde"):
        way[(normal * pole).sum(axis=0) < -_POLAR_PLANE] = -sense
    normal *= way / sine
    if (line := np.flatnonzero(sine < IN_LINE)).size:
        u, opposite = u1[:, line], (u1[:, line] * u2[:, line]).sum(axis=0) < 0
        projected = _cross(u, _cross(pole[:, line], u))
        size = _length(projected)
        # On one ray the only arc is straight up and down, in no plane; any other would pass through the centre.
        way[line] = np.where(opposite, sense, 1.0)
        straight = (turns[line] == 0) & (direction != "long-way")
        normal[:, line] = np.where(opposite, sense * projected / size, 0.0)
        normal[:, line[~np.where(opposite, pole_sets_plane & (size > IN_LINE), straight)]] = np.nan
    return normal, way


def _length(a: Array) -> Array:
    return np.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


def _cross(a: Array, b: Array) -> Array:
    """The cross product along the first axis. It is several times quicker than NumPy's, which wants the last."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _as_vectors(values: Any, key: str) -> Array:
    array = as_array(values, key)
    if array.shape[-1:] != (3,):
        raise InputError(f"should have three components along its last axis, not the shape {array.shape}", key)
    return array
