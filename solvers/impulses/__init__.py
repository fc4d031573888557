"""Rendezvous by impulses: Lambert arcs to start from, then what the primer vector advises, by IPOPT."""

from trajopt.mission.method import Method, NlpOptions
from trajopt.solvers.impulses.search import design

METHOD = Method(design, NlpOptions)
