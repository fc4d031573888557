"""From a solved tour to a plan, whose time 0 is its launch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.timescales import epoch_dates
from trajopt.base.maths import Array
from trajopt.base.units import AU_KM
from trajopt.propagation.plan import Coast, Encounter, Gap, Impulse, Leg, Plan
from trajopt.solvers.interplanetary.model import Model
from trajopt.solvers.interplanetary.polish import Polished
from trajopt.tours.encounters import needed_burn, schedule


class Cruise(NamedTuple):
    """A leg between two bodies, in km and seconds from the opening of the window: its ends, and how it is flown."""

    leaves_s: float
    arrives_s: float
    body_state: tuple[Array, Array]  # of the body that it leaves, by the optimiser's table
    outgoing: Array
    incoming: Array
    legs: Sequence[Leg]


def chemical_cruises(model: Model, polished: Polished) -> list[Cruise]:
    """Each leg of a polished tour as coasts and impulses. A burn that is held at 0 is left out."""
    found = []
    speed, seconds = model.tour.units
    for arcs, has_burn, planet in zip(model.legs, polished.has_burn, model.tour.planets, strict=False):
        parts = [*arcs[:4], ca.vertcat(*arcs.coasts), ca.horzcat(*arcs.burns).T]
        leaves, arrives, outgoing, incoming, coasts, burns = (
            part.full() for part in ca.Function("leg", [model.x], parts)(polished.x)
        )
        legs: list[Leg] = []
        waited = 0.0
        for coast, burn, is_given in zip(seconds * coasts.ravel(), speed * burns, has_burn, strict=False):
            waited += coast
            if is_given:
                legs += [Coast(waited), Impulse(burn)]
                waited = 0.0
        leaves_s, arrives_s = seconds * leaves.item(), seconds * arrives.item()
        legs.append(Coast(arrives_s - leaves_s - sum(leg.duration_s for leg in legs if isinstance(leg, Coast))))
        r, v = planet.state(leaves.item())
        excesses = speed * outgoing.ravel(), speed * incoming.ravel()
        found.append(Cruise(leaves_s, arrives_s, (AU_KM * r, speed * v), *excesses, legs))
    return found


def at_launch(problem: Any, leaves_s: float) -> Any:
    """The problem with its launch as time 0, which rounding may not put outside the window."""
    launch = problem.launch
    return problem.replace(
        epoch=min(max(epoch_dates(launch.earliest, "sun").after(leaves_s).utc(), launch.earliest), launch.latest)
    )


def plan_of(problem: Any, cruises: Sequence[Cruise], mass_kg: float | None = None) -> Plan:
    """Join the legs by an `Encounter` at each event.

    `problem` is `at_launch`. Without a `mass_kg`, the mass at launch is the launcher's or the spacecraft's.
    """
    legs: list[Leg] = []
    spent, events = 0.0, list(schedule(problem))
    for place, (kind, number, body) in enumerate(events):
        arrives = kind not in ("launch", "departure")
        leaves = kind != "stay" and place + 1 < len(events)
        after = cruises[number + 1 if arrives and leaves else number]  # the leg that begins here, if one does
        incoming = cruises[number].incoming if arrives else None
        outgoing = after.outgoing if leaves else None
        if kind == "departure":
            legs += [Coast(max(after.leaves_s - cruises[number - 1].arrives_s, 0.0)), Gap(*after.body_state)]
        burn = 0.0 if problem._is_electric else needed_burn(problem, kind, body, incoming, outgoing)[0]
        leaving, arriving = (np.zeros(3) if excess is None else excess for excess in (outgoing, incoming))
        legs.append(Encounter(np.zeros(3) if kind == "flyby" and not leaves else leaving - arriving, burn))
        legs += after.legs if leaves else []
        spent += burn
    spent += sum(float(np.linalg.norm(leg.delta_v_km_s)) for leg in legs if isinstance(leg, Impulse))
    return Plan(*cruises[0].body_state, legs, mass_kg or launch_mass_kg(problem, cruises[0].outgoing, spent))


def launch_mass_kg(problem: Any, excess: Array, delta_v_km_s: float) -> float | None:
    """What the launcher lifts to this excess velocity, or else the spacecraft's own mass for this Δv."""
    if (curve := problem.launch.curve) and not problem.spacecraft.mass_kg:
        return float(curve.mass_kg(excess @ excess)[0])
    mass_kg: float | None = problem.spacecraft_model.departure_mass_kg(delta_v_km_s)
    return mass_kg
