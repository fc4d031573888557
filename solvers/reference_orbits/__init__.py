"""The reference-orbit method for power-limited transfers, of Sukhanov and Prado (Math. Probl. Eng., 2012).

The motion is linearised about a Keplerian reference orbit in each of n subintervals. The optimal thrust then follows
from one constant vector λ, the costate of the orbital elements q, and λ is found by single shooting. The steps are:

1. Scale the problem and choose the direction of integration (`scaled_problem`) and the elements q (`element_set`).
2. Build the function that integrates through the subintervals for a given λ (`shooting`).
3. Find a solution on few subintervals (`coarse_solution`) by continuation from a coast (`continuation`, `broyden`).
4. Search the free points of departure and arrival for the least cost (`endpoints`, `descent`).
5. Solve on all n subintervals with IPOPT (`nlp`), tabulate the thrust (`steering`), propagate it, and offset the
   target by the measured miss until it arrives (`targeting`).

`method` runs these steps. Quantities are in canonical units (μ = 1) and radians unless a name gives a unit. A
name in double quotes beside a constant is the case in tests/test_reference_orbits.py that needs it.
"""

from trajopt.mission.method import Method
from trajopt.solvers.reference_orbits.method import ReferenceOptions, design, rough_plan

__all__ = ["METHOD", "rough_plan"]

METHOD = Method(design, ReferenceOptions, models=frozenset({"thrust_direction", "forbidden_directions"}))
