"""The optimisers' equations of motion against the propagator's, for every force and engine."""

import casadi as ca
import numpy as np
import pytest
from model_cases import CASES, propagator_rates, random_points, reverse_j2_in_the_optimisers

from trajopt.astro.elements import Equinoctial
from trajopt.base.maths import axes_about
from trajopt.base.units import Units
from trajopt.models.forces import FORCES
from trajopt.models.orbit_point import OrbitPoint

AGREEMENT = 1e-9  # in canonical units, where thrust is 1e-3, J2 is 1e-3 and J6 is 1e-7


def force_model_error(problem):
    """The largest difference between the force model's rates of the elements and the propagator's, in a coast."""
    units, axes, errors = Units(8000.0, problem.mu), axes_about([0.3, -0.5, 0.8]), []
    for elements, time, _, _ in random_points(units):
        point = OrbitPoint(problem.body, units, axes, Equinoctial(*map(ca.SX, elements)), ca.SX(time), ca.SX(250.0))
        rates = ca.evalf(ca.vertcat(*problem.force_model.element_rates(point, ca.SX(3, 1)))).full()[:, 0]
        errors.append(rates - propagator_rates(problem, units, axes, elements, time, 250.0, np.zeros(3))[0])
    return np.abs(errors).max()


def test_every_registered_force_has_a_case():
    assert {type(force) for problem in CASES.values() for force in problem.force_model.perturbations} == set(FORCES)


@pytest.mark.parametrize("case", CASES)
def test_the_force_model_gives_the_optimisers_what_it_gives_the_propagator(case):
    assert force_model_error(CASES[case]) < AGREEMENT


def test_j2_reversed_in_the_optimisers_alone_is_caught(monkeypatch):
    reverse_j2_in_the_optimisers(monkeypatch)
    assert force_model_error(CASES["J2"]) > 1e5 * AGREEMENT
