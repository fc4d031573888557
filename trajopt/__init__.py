"""Preliminary spacecraft trajectory design: no initial guess, and every answer flown.

The names here, in `trajopt.problems` and in `trajopt.symbolic` are the public API, which docs/api.md lists. All else
is internal.
"""

from typing import TYPE_CHECKING

from trajopt.base.lazy import lazy_attributes as _lazy_attributes
from trajopt.base.lazy import listing as _listing

if TYPE_CHECKING:
    from trajopt.api.missions import MissionSolution as MissionSolution
    from trajopt.api.solution import Solution as Solution
    from trajopt.api.solution import load_result as load_result
    from trajopt.api.solve import solve as solve
    from trajopt.api.validate import validate as validate
    from trajopt.astro.lambert import solve_lambert as solve_lambert
    from trajopt.base.errors import InputError as InputError
    from trajopt.base.errors import NoSolution as NoSolution
    from trajopt.io.scenario import load_scenario as load_scenario
    from trajopt.mission.orbit import Orbit as Orbit
    from trajopt.mission.problem import Problem as Problem
    from trajopt.models.bodies import Body as Body
    from trajopt.models.forces import Forces as Forces
    from trajopt.models.spacecraft import Spacecraft as Spacecraft
    from trajopt.models.state import State as State
    from trajopt.optim.limit import Limit as Limit
    from trajopt.optim.nlp import Nlp as Nlp
    from trajopt.phases.dynamics import Dynamics as Dynamics
    from trajopt.phases.events import Arrive as Arrive
    from trajopt.phases.events import Depart as Depart
    from trajopt.phases.events import Jettison as Jettison
    from trajopt.phases.events import Jump as Jump
    from trajopt.phases.events import Maneuver as Maneuver
    from trajopt.phases.events import Phase as Phase
    from trajopt.phases.mission import Mission as Mission
    from trajopt.phases.orbital import OrbitalDynamics as OrbitalDynamics
    from trajopt.phases.three_body import ThreeBody as ThreeBody
    from trajopt.phases.variables import Direction as Direction
    from trajopt.phases.variables import Free as Free
    from trajopt.phases.variables import Scalar as Scalar
    from trajopt.phases.variables import Vector as Vector
    from trajopt.propagation.plan import Coast as Coast
    from trajopt.propagation.plan import Gap as Gap
    from trajopt.propagation.plan import Impulse as Impulse
    from trajopt.propagation.plan import Plan as Plan
    from trajopt.propagation.plan import ThrustArc as ThrustArc
    from trajopt.propagation.trajectory import Trajectory as Trajectory
    from trajopt.results.primer import Primer as Primer
    from trajopt.studies.comparing import compare as compare
    from trajopt.studies.launch_windows import porkchop as porkchop
    from trajopt.studies.sweeping import sweep as sweep

_MODULES = {
    "Arrive": "phases.events",
    "Body": "models.bodies",
    "Coast": "propagation.plan",
    "Depart": "phases.events",
    "Direction": "phases.variables",
    "Dynamics": "phases.dynamics",
    "Forces": "models.forces",
    "Free": "phases.variables",
    "Gap": "propagation.plan",
    "Impulse": "propagation.plan",
    "InputError": "base.errors",
    "Jettison": "phases.events",
    "Jump": "phases.events",
    "Limit": "optim.limit",
    "Maneuver": "phases.events",
    "Mission": "phases.mission",
    "MissionSolution": "api.missions",
    "Nlp": "optim.nlp",
    "NoSolution": "base.errors",
    "Orbit": "mission.orbit",
    "OrbitalDynamics": "phases.orbital",
    "Phase": "phases.events",
    "Plan": "propagation.plan",
    "Primer": "results.primer",
    "Problem": "mission.problem",
    "Scalar": "phases.variables",
    "Solution": "api.solution",
    "Spacecraft": "models.spacecraft",
    "State": "models.state",
    "ThreeBody": "phases.three_body",
    "ThrustArc": "propagation.plan",
    "Trajectory": "propagation.trajectory",
    "Vector": "phases.variables",
    "compare": "studies.comparing",
    "load_result": "api.solution",
    "load_scenario": "io.scenario",
    "porkchop": "studies.launch_windows",
    "problems": "",
    "solve": "api.solve",
    "solve_lambert": "astro.lambert",
    "sweep": "studies.sweeping",
    "symbolic": "",
    "validate": "api.validate",
}
__all__ = list(_MODULES)
__getattr__ = _lazy_attributes(__name__, _MODULES)
__dir__ = _listing(__all__)
