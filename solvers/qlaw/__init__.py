"""Petropoulos's Q-law: feedback steering down an estimate of the time to go."""

from trajopt.mission.method import Method
from trajopt.solvers.qlaw.method import design
from trajopt.solvers.qlaw.options import QlawOptions

METHOD = Method(design, QlawOptions, frozenset({"thrust_direction"}), any_model=True)
