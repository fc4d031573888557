"""Low-thrust transfers between near-circular orbits, as a chain of Hill segments with the thrust always on."""

from trajopt.mission.method import Method
from trajopt.solvers.hill.method import HillOptions, design

METHOD = Method(design, HillOptions, takes_guess=True)
