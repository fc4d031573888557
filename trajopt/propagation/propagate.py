"""The one propagator, which integrates any plan in Cartesian coordinates under the full force model."""

import casadi as ca
import numpy as np

from trajopt.astro.kepler import period
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine, mass_ratio
from trajopt.models.spacecraft_model import SpacecraftModel
from trajopt.propagation.cartesian import DELTA_V, INDEPENDENT, MASS, SIZE, TIME, R, V, segment_table, to_inertial
from trajopt.propagation.integrator import integrator
from trajopt.propagation.plan import Coast, Encounter, Gap, Impulse, Leg, Plan, ThrustArc
from trajopt.propagation.trajectory import PropagatedLeg, Trajectory, propagated_legs, with_legs

MAX_PERIODS = 50_000  # of one coast, which then takes about a minute to integrate
_NO_SPACECRAFT = SpacecraftModel(Engine(None))  # enough for a coast, or for an arc that states its acceleration


def propagate(plan: Plan, force_model: ForceModel, craft: SpacecraftModel = _NO_SPACECRAFT) -> Trajectory:
    """Propagate a plan from its initial state through every leg. Raises `NoSolution` if the integration stalls."""
    mass = craft.mass_kg or plan.mass_kg
    thrusts = any(isinstance(leg, ThrustArc) for leg in plan.legs)
    if mass is None and thrusts and craft.engine.needs_mass:
        raise InputError("a plan with thrust arcs needs its mass at departure", "spacecraft.mass_kg")
    start = np.zeros(SIZE)
    start[R], start[V], start[MASS] = plan.r_km, plan.v_km_s, mass or craft.known_mass_kg
    legs, state = [], start
    for leg in plan.legs:
        if (propagated := _propagate_leg(leg, state, force_model, craft)) is not None:
            legs.append(propagated)
            state = propagated.ends[-1]
    if plan.duration_s is not None:
        legs = _end_at(plan.duration_s, legs, state, force_model, craft)
        state = legs[-1].ends[-1] if legs else start
    for track in (*force_model.tracks, *craft.engine.tracks):
        track.check_covers(state[TIME])
    mass_unit = np.nan
    if craft.engine.has_mass_flow and mass:
        mass_unit = 1.0
    elif craft.engine.has_mass_flow and craft.dry_mass_kg:
        mass_unit = craft.dry_mass_kg / state[MASS]  # no acceleration depended on the mass, so scale it to end dry
    return Trajectory(start, legs, force_model.body.mu_km3_s2, mass_unit)


def with_duration(
    duration_s: float, trajectory: Trajectory, force_model: ForceModel, craft: SpacecraftModel
) -> Trajectory:
    """The trajectory that the same plan would give with this `duration_s`, without propagating it all again."""
    legs = propagated_legs(trajectory)
    return with_legs(trajectory, _end_at(duration_s, legs, legs[-1].ends[-1], force_model, craft))


def _propagate_leg(leg: Leg, state: Array, force_model: ForceModel, craft: SpacecraftModel) -> PropagatedLeg | None:
    """Propagate one leg from `state`. A coast or a thrust arc of no length gives `None`."""
    start = state.copy()
    start[INDEPENDENT] = 0.0
    if isinstance(leg, Coast):
        _check_length(leg, start, force_model)
    if isinstance(leg, Coast | ThrustArc):
        structure, table = segment_table(leg)
        if not len(table):
            return None
        leg_integrator = integrator(force_model, craft.engine, structure)
        return PropagatedLeg(leg, start, *leg_integrator.integrate(start, table), leg_integrator)
    end = start.copy()
    if isinstance(leg, Gap):
        end[R], end[V] = leg.r_km, leg.v_km_s
    elif isinstance(leg, Encounter):
        end[V] += leg.change_km_s
        _spend(leg.burn_km_s, end, craft.impulse_exhaust_km_s)
    else:
        _apply_impulse(leg, end, craft.impulse_exhaust_km_s)
    return PropagatedLeg(leg, start, end[None])


def _check_length(coast: Coast, start: Array, force_model: ForceModel) -> None:
    if (periods := coast.duration_s / period(start[R], start[V], force_model.body.mu_km3_s2)) > MAX_PERIODS:
        raise InputError(
            f"a coast of {coast.duration_s:.6g} s is {periods:,.0f} revolutions of its orbit, and the limit is "
            f"{MAX_PERIODS:,}; shorten it"
        )


def _apply_impulse(impulse: Impulse, state: Array, exhaust_km_s: float | None) -> None:
    change = to_inertial(ca.DM(impulse.delta_v_km_s), impulse.axes, ca.DM(state[R]), ca.DM(state[V]))
    state[V] += change.full().ravel()
    _spend(float(np.linalg.norm(impulse.delta_v_km_s)), state, exhaust_km_s)


def _spend(size: float, state: Array, exhaust_km_s: float | None) -> None:
    state[DELTA_V] += size
    if exhaust_km_s:
        state[MASS] *= mass_ratio(size, exhaust_km_s)


def _end_at(
    duration_s: float, legs: list[PropagatedLeg], state: Array, force_model: ForceModel, craft: SpacecraftModel
) -> list[PropagatedLeg]:
    """Cut the last leg short, or add a coast, so that the legs end at `duration_s`. `state` is where they end now."""
    if state[TIME] < duration_s:
        coast = _propagate_leg(Coast(duration_s - state[TIME]), state, force_model, craft)
        assert coast is not None
        legs = [*legs, coast]
    if not legs or (last := legs[-1]).integrator is None or last.start[TIME] >= duration_s:
        return legs
    keep = min(int(np.searchsorted(last.ends[:, TIME], duration_s)) + 1, len(last.ends))
    ends, segments, sunlit = last.ends[:keep].copy(), last.segments[:keep], last.sunlit[:keep]
    start = last.starts[keep - 1 : keep]
    ends[-1:] = last.integrator.advance(start, segments[-1:], sunlit[-1:], duration_s - start[:, TIME])
    ends[-1, TIME] = duration_s
    return [*legs[:-1], last._replace(ends=ends, segments=segments, sunlit=sunlit)]
