"""Sukhanov and Prado's reference-orbit method for power-limited transfers (Math. Probl. Eng., 2012)."""

from trajopt.mission.method import Method
from trajopt.solvers.reference_orbits.method import ReferenceOptions, design, rough_plan

__all__ = ["METHOD", "rough_plan"]

METHOD = Method(design, ReferenceOptions, models=frozenset({"thrust_direction", "forbidden_directions"}))
