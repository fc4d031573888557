"""First guesses for a rendezvous under strong thrust: Lambert arcs, with each impulse spread over its burn."""

from typing import get_args

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.lambert import Branch, solve_lambert
from trajopt.base.maths import TAU, Array
from trajopt.solvers.collocation.sundman.arrival import target_coast
from trajopt.solvers.collocation.sundman.model import Model, R, V
from trajopt.solvers.collocation.sundman.path import Path, distinct

_TRIALS = 2000  # pairs of dates, each with a count of revolutions, drawn with a fixed seed
_SHORTEST, _LONGEST = 1e-3, 30.0  # the times that are tried for the quickest transfer, in the slower end's radians
# From rest to rest in free space, the quickest transfer spends twice the Δv of two impulses in the same time.
_FINITE_BURN_FACTOR = 2.0
_CONSIDERED = 60  # the best arcs, which are sampled and compared
_ROWS = 200  # of each burn and each coast


def lambert_paths(model: Model, duration: float | None, count: int) -> list[Path]:
    """Up to `count` transfers that differ, best first: the cheapest within `duration`, or else the quickest."""
    rng, start = np.random.default_rng(0), model.start
    radian = max(1.0, float(norm(target_coast(model, np.zeros(1))[0]))) ** 1.5
    if duration is None:
        leaves, arrives = np.zeros(_TRIALS), radian * np.geomspace(_SHORTEST, _LONGEST, _TRIALS)
    else:  # many transfers start at once, or end at the last moment
        leaves, arrives = duration * np.sort(rng.uniform(-0.3, 1.3, (2, _TRIALS)).clip(0, 1), axis=0)
    r0, v0 = kepler(start[R], start[V], leaves, 1.0)
    r1, v1 = target_coast(model, arrives)
    periods = (arrives - leaves) / (TAU * ((norm(r0, axis=1) + norm(r1, axis=1)) / 2) ** 1.5)
    turns = np.floor(periods + rng.uniform(-0.7, 0.7, _TRIALS)).clip(0)
    found = []
    for direction in ("short-way", "long-way"):
        for branch in get_args(Branch):
            arcs = solve_lambert(r0, r1, arrives - leaves, 1.0, revolutions=turns, branch=branch, direction=direction)
            impulses = arcs.departure_velocity_km_s - v0, v1 - arcs.arrival_velocity_km_s
            found.append(np.column_stack([leaves, arrives, *impulses])[arcs.solved])
    rows = np.vstack(found)
    leaves, arrives, first, last = rows[:, 0], rows[:, 1], rows[:, 2:5], rows[:, 5:]
    burning = (norm(first, axis=1) + norm(last, axis=1)) / model.accel
    flying = arrives - leaves
    if duration is None:
        scores = np.maximum(flying, _FINITE_BURN_FACTOR * burning)
    else:
        scores = burning * np.maximum(1, _FINITE_BURN_FACTOR * burning / flying)
    best = np.argsort(scores)[:_CONSIDERED]
    scored = ((scores[n], _path(model, leaves[n], arrives[n], first[n], last[n])) for n in best)
    return distinct(scored, count, model)


def _path(model: Model, leaves: float, arrives: float, first: Array, last: Array) -> Path:
    """A coast and then an arc, whose velocity takes up each impulse over a burn. Its positions stay as they are."""
    sizes = np.array([norm(first), norm(last)]) + 1e-12
    burns = sizes / max(model.accel, sizes.sum() / (arrives - leaves))
    edges = np.sort([0.0, leaves, leaves + burns[0], arrives - burns[1], arrives])
    t = np.unique(np.linspace(edges[:-1], edges[1:], _ROWS))
    r0, v0 = kepler(model.start[R], model.start[V], np.minimum(t, leaves), 1.0)
    r, v = kepler(r0, v0 + first, np.maximum(t - leaves, 0), 1.0)
    done = np.column_stack([(t - leaves) / burns[0], 1 - (arrives - t) / burns[1]])
    is_burning = (done >= 0) & (done <= 1)
    done, impulses = done.clip(0, 1), np.array([first, last])
    states = np.column_stack([r, v - first + done @ impulses, t, done @ sizes])
    return Path.timed(states, is_burning.astype(float) @ (impulses / sizes[:, None]))
