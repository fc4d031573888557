"""The public surface, as docs/api.md promises it. Adding a name here is a promise; removing one breaks users."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pydantic
import pytest

import trajopt
from trajopt import problems, symbolic
from trajopt.astro.elements import Classical
from trajopt.astro.lambert import LambertArcs
from trajopt.optim.program import NlpResult
from trajopt.phases.result import FlownPhase
from trajopt.propagation.trajectory import Burn, Sample
from trajopt.results.validation import Validation
from trajopt.studies.launch_windows import Porkchop
from trajopt.studies.sweeping import Sweep
from trajopt.studies.table import Results

PAGE = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")

NAMES = {
    "trajopt": "Arrive Body Coast Depart Direction Dynamics Forces Free Gap Impulse InputError Jettison Jump "
    "Limit Maneuver Mission MissionSolution Nlp NoSolution Orbit OrbitalDynamics Phase Plan "
    "Primer Problem Scalar Solution Spacecraft State ThreeBody ThrustArc Trajectory Vector "
    "compare load_result load_scenario porkchop problems solve solve_lambert sweep symbolic "
    "validate",
    "trajopt.problems": "AeroAssist BiElliptic Deorbit FiniteBurn Hohmann Hybrid ImpulsiveRendezvous Insertion "
    "Interplanetary Lambert LunarTransfer Phasing PlaneChange PowerLimited Raising Rendezvous SingleImpulse",
    "trajopt.symbolic": "body_state hill_segment impulse kepler local_axes target_residuals",
}

HOOKS = "path_constraints end_constraints running_cost final_cost"
LOW_THRUST_KEYS = "objective thrust_direction"
DYNAMICS = "states controls parameters rates path_constraints running_cost time_scale replace"
ENTRY_KEYS = "entry_altitude_km entry_flight_path_deg"

KEYS = {
    trajopt.Body: "name mu_km3_s2 radius_km j2 rotation_rad_s pole_ra_deg pole_dec_deg naif_id",
    trajopt.Forces: "zonals eclipses shadow third_bodies radiation_pressure drag atmosphere solar_flux kernel",
    trajopt.Spacecraft: "mass_kg dry_mass_kg isp_s thrust_N accel_m_s2 power_kW efficiency power_source "
    "bus_power_kW min_power_kW max_power_kW thruster thrusters duty_cycle max_propellant_kg drag_area_m2 "
    "drag_coefficient radiation_area_m2 reflectivity",
    trajopt.Orbit: "altitude_km radius_km periapsis_altitude_km periapsis_radius_km apoapsis_altitude_km "
    "apoapsis_radius_km a_km a_au p_km e c3_km2_s2 i_deg raan_deg argp_deg true_anomaly_deg r_km v_km_s at planet "
    "kernel oem opm mean mean_anomaly_deg epoch tle sun_synchronous node_local_time_h longitude_deg",
    trajopt.Problem: "initial target spacecraft body forces method options time_of_flight_s time_of_flight_h "
    "time_of_flight_days max_time_of_flight_s max_time_of_flight_h max_time_of_flight_days min_altitude_km epoch frame "
    "tolerance",
    trajopt.Mission: "method options tolerance",
    trajopt.Dynamics: "body epoch frame",
    trajopt.OrbitalDynamics: "body spacecraft forces epoch frame min_altitude_km ephemeris_days",
    trajopt.ThreeBody: "body epoch frame mu thrust exhaust_speed",
}

# What each built-in problem adds to `Problem`: keys, then hooks.
PROBLEMS = {
    "Insertion": (LOW_THRUST_KEYS, HOOKS),
    "Rendezvous": (LOW_THRUST_KEYS, HOOKS),
    "Raising": (LOW_THRUST_KEYS, HOOKS),
    "PowerLimited": (LOW_THRUST_KEYS, f"{HOOKS} forbidden_directions"),
    "Hybrid": (f"{LOW_THRUST_KEYS} chemical via_radius_km chemical_price_per_kg electric_price_per_kg", HOOKS),
    "Hohmann": ("", ""),
    "BiElliptic": ("via_radius_km", ""),
    "PlaneChange": ("", ""),
    "SingleImpulse": ("", ""),
    "Phasing": ("", ""),
    "Deorbit": (ENTRY_KEYS, ""),
    "AeroAssist": (f"{ENTRY_KEYS} exit_flight_path_deg", ""),
    "FiniteBurn": ("steering", ""),
    "Lambert": ("direction revolutions branch", ""),
    "ImpulsiveRendezvous": ("max_impulses", ""),
    "Interplanetary": ("launch legs arrival objective gravity", "ephemeris"),
    "LunarTransfer": ("lunar_orbit earliest latest", ""),
}

MEMBERS = {
    trajopt.Body: "replace",
    trajopt.Forces: "replace",
    trajopt.Orbit: "state elements replace",
    trajopt.Spacecraft: "exhaust_km_s max_thrust_N max_accel_km_s2 thrust_and_isp replace",
    trajopt.Problem: "declare plan misses report force check name unused_keys mu fixed_time_s max_time_s min_radius_km "
    "free_departure initial_orbit target_orbit initial_state target_state fly replace",
    trajopt.Nlp: "variable constrain minimize maximize",
    trajopt.Plan: "r_km v_km_s legs mass_kg duration_s",
    trajopt.Coast: "duration_s",
    trajopt.Impulse: "delta_v_km_s axes",
    trajopt.ThrustArc: "knots steering throttle law axes pole saturates",
    trajopt.Gap: "r_km v_km_s",
    trajopt.State: "t_s r_km v_km_s mass_kg body radius_km altitude_km speed_km_s c3_km2_s2 a_km p_km e i_deg "
    "periapsis_radius_km apoapsis_radius_km",
    trajopt.Limit: "value lower upper equals scale",
    trajopt.Solution: "problem method summary validation trajectory plan primer notes attempts histories nlp "
    "solve_time_s validate save export plot view report",
    trajopt.Trajectory: "at rows initial final burns breaks_s duration_s revolutions lowest_radius_km cost_m2_s3 "
    "to_dataframe",
    trajopt.Primer: "optimal advice conditions max max_time_s max_vector end_slopes_per_s t_s vector rate_per_s "
    "magnitude slope_per_s impulse_times_s",
    trajopt.Mission: "sequence minimize maximize constraints report name replace",
    trajopt.Dynamics: DYNAMICS,
    trajopt.OrbitalDynamics: f"{DYNAMICS} acceleration engine state",
    trajopt.ThreeBody: f"{DYNAMICS} jacobi orbit",
    trajopt.Phase: "name dynamics duration duration_days bounds guess",
    trajopt.Free: "lower upper guess",
    trajopt.MissionSolution: "problem method summary validation phases notes attempts nlp solve_time_s validate save "
    "export plot view report",
    FlownPhase: "t states controls initial final duration drift to_dataframe",
    Validation: "passed miss misses breaches faults tolerance estimate",
    Sample: "t_s r_km v_km_s mass_kg thrust_km_s2 delta_v_km_s",
    Burn: "t_s delta_v_km_s before after",
    NlpResult: "values multipliers breaches objective status converged iterations stats raw program",
    Classical: "p e i raan argp true_anomaly a",
    LambertArcs: "departure_velocity_km_s arrival_velocity_km_s solved",
    Results: "columns rows save to_dataframe",
    Sweep: "columns rows varied save to_dataframe pareto plot",
    Porkchop: "origin destination departures arrivals figures kernel best problem save to_dataframe plot",
}

# Shared between modules, so without an underscore, but promised to nobody.
INTERNAL = {
    trajopt.Orbit: "as_target",
    Classical: "inverse_a periapsis",
    trajopt.Problem: "demands force_model methods overrides readings spacecraft_model target_elements "
    "target_precession",
    trajopt.Mission: "methods",
    trajopt.Nlp: "program",
    trajopt.Limit: "scaled unit",
    trajopt.Solution: "design",
}

SIGNATURES = {
    "solve": "problem, method, *, guess, progress, **options",
    "load_scenario": "path, changes",
    "load_result": "path",
    "validate": "path",
    "sweep": "problem, vary, output, *, workers, scheduler, warm_start, progress",
    "compare": "designs, methods, *, progress",
    "porkchop": "origin, destination, depart, arrive, *, kernel, revolutions",
    "solve_lambert": "departure_km, arrival_km, time_of_flight_s, mu_km3_s2, *, revolutions, branch, direction, pole",
    "body_state": "problem, name, t_s",
    "kepler": "r, v, duration, mu",
    "impulse": "r, v, delta_v",
    "local_axes": "r, v",
    "target_residuals": "problem, r, v",
    "hill_segment": "r, v, duration, n, accel, alpha, beta, k",
}

CONSTRUCTED = "Coast Free Gap Impulse InputError Jump Limit Maneuver NoSolution Phase Plan State ThrustArc Vector"


def members(cls):
    """The names without an underscore, less the scenario's keys and what a standard base brings."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = set(dir(cls)) | {field.name for field in fields}
    for base in (pydantic.BaseModel, tuple):
        names -= set(dir(base)) if issubclass(cls, base) else set()
    return {name for name in names - set(getattr(cls, "model_fields", ())) if not name.startswith("_")}


def row_of(name):
    """The names in code type on the row of the reference that starts with this class."""
    (row,) = (line for line in PAGE.splitlines() if line.startswith("| `") and f"`{name}`" in line.split("|")[1])
    return set(re.findall(r"`(\w+)[`(]", row))


@pytest.mark.parametrize("module", [trajopt, problems, symbolic], ids=lambda module: module.__name__)
def test_a_module_lists_its_public_names_and_no_others(module):
    wanted = NAMES[module.__name__].split()
    assert dir(module) == sorted(module.__all__) == wanted
    assert [name for name in wanted if getattr(module, name) is None or not re.search(rf"[`.]{name}\b", PAGE)] == []


def test_importing_the_package_loads_no_dependency_yet_reaches_every_name():
    script = (
        "import sys, trajopt; assert not {'numpy', 'casadi', 'pydantic'} & set(sys.modules); "
        "print(trajopt.problems.Hohmann.name, trajopt.symbolic.kepler.__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["hohmann", "kepler"]


@pytest.mark.parametrize("cls", MEMBERS, ids=lambda cls: cls.__name__)
def test_a_class_has_its_documented_members_and_none_by_accident(cls):
    public, internal = set(MEMBERS[cls].split()), set(INTERNAL.get(cls, "").split())
    assert members(cls) == public | internal
    assert public <= row_of(cls.__name__) | (row_of("Dynamics") if issubclass(cls, trajopt.Dynamics) else set())
    assert not internal & row_of(cls.__name__)


@pytest.mark.parametrize("cls", KEYS, ids=lambda cls: cls.__name__)
def test_an_input_keeps_its_keys(cls):
    assert set(cls.model_fields) == set(KEYS[cls].split())


@pytest.mark.parametrize("name", NAMES["trajopt.problems"].split())
def test_a_problem_keeps_its_keys_and_hooks(name):
    cls, (keys, hooks) = getattr(problems, name), (set(words.split()) for words in PROBLEMS[name])
    assert set(cls.model_fields) - set(trajopt.Problem.model_fields) == keys
    assert hooks <= members(cls) & row_of(name)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_function_keeps_its_documented_parameters(name):
    signature = inspect.signature(getattr(symbolic if name in symbolic.__all__ else trajopt, name))
    bare = [one.replace(default=one.empty, annotation=one.empty) for one in signature.parameters.values()]
    assert str(inspect.Signature(bare)) == f"({SIGNATURES[name]})"
    assert f"`{name}({SIGNATURES[name]})`" in PAGE


def public_callables():
    """Every public function, documented method and shared hook, and every class that a user calls without a schema."""
    found = {name: getattr(symbolic if name in symbolic.__all__ else trajopt, name) for name in SIGNATURES}
    found |= {name: getattr(trajopt, name) for name in CONSTRUCTED.split()}
    owners = MEMBERS | {problems.Insertion: HOOKS, problems.PowerLimited: "forbidden_directions"}
    members = (getattr(cls, name, None) for cls, names in owners.items() for name in names.split())
    return found | {member.__qualname__: member for member in members if inspect.isfunction(member)}


@pytest.mark.parametrize("name", public_callables())
def test_a_docstring_names_every_parameter(name):
    """A parameter heads an entry under `Args:`, or stands in code type in a sentence."""
    function = public_callables()[name]
    text = inspect.getdoc(function)
    entries = re.findall(r"^    ([\w*, ]+):", text.partition("Args:\n")[2], re.MULTILINE)
    named = {*re.findall(r"\w+", " ".join(entries)), *re.findall(r"`(\w+)`", text), "self"}
    assert set(inspect.signature(function).parameters) <= named


@pytest.mark.parametrize("cls", [*KEYS, *(getattr(problems, name) for name in PROBLEMS)], ids=lambda cls: cls.__name__)
def test_an_input_describes_every_key(cls):
    assert [key for key, field in cls.model_fields.items() if not field.description] == []


def test_the_legs_of_a_plan_keep_the_order_of_their_arguments():
    for cls in (trajopt.Plan, trajopt.Coast, trajopt.Impulse, trajopt.ThrustArc, trajopt.Gap, trajopt.Limit):
        assert list(inspect.signature(cls).parameters) == MEMBERS[cls].split()


def test_errors_are_standard_ones_that_name_their_cause():
    error = trajopt.InputError("is too small", "initial.e")
    assert isinstance(error, ValueError)
    assert (error.key, error.reason, str(error)) == ("initial.e", "is too small", "initial.e: is too small")
    assert isinstance(trajopt.NoSolution("why"), RuntimeError)
    assert trajopt.NoSolution("why").solution is None
