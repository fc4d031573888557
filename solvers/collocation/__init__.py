"""Optimal low-thrust transfers with no guess: average, search the revolutions, collocate, and correct by flying."""

from trajopt.mission.method import Method
from trajopt.solvers.collocation.method import CollocationOptions, design

_HOOKS = ("path_constraints", "end_constraints", "running_cost", "final_cost", "forbidden_directions")

METHOD = Method(design, CollocationOptions, frozenset({*_HOOKS, "thrust_direction"}), takes_guess=True, any_model=True)
