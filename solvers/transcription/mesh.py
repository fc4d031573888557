"""A mesh over one independent variable, with its quadrature points and with ends that an optimiser can move."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import Array, running_sum
from trajopt.solvers.backend.block_function import Index

GAUSS_POINTS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2  # of two-point Gauss-Legendre quadrature on [0, 1]


@dataclass(frozen=True, eq=False)
class Mesh:
    """The nodes, which carry the states, and the quadrature points, at which the rates are evaluated.

    The NLP may shift the first and the last end. Each `*_sensitivity` has two columns: the derivative of a node, a
    point or a weight with respect to those two shifts.
    """

    nodes: Array
    node_sensitivity: Array
    intervals: Index  # the interval that holds each point
    fractions: Array  # where each point lies in its interval, from 0 to 1
    points: Array
    point_sensitivity: Array
    weights: Array
    weight_sensitivity: Array

    @property
    def count(self) -> int:
        """The number of intervals."""
        return len(self.nodes) - 1

    def at_points(self, values: Array) -> Array:
        """Interpolate values at the nodes linearly to the quadrature points."""
        return values[self.intervals] + self.fractions * np.diff(values)[self.intervals]


def gauss_mesh(nodes: Array, node_sensitivity: Array) -> Mesh:
    """The mesh with two Gauss points in each interval between these nodes."""
    count = len(nodes) - 1
    intervals, fractions = np.repeat(np.arange(count), 2), np.tile(GAUSS_POINTS, count)
    widths, stretches = np.diff(nodes)[intervals], np.diff(node_sensitivity, axis=0)[intervals]
    points = nodes[intervals] + fractions * widths
    point_sensitivity = node_sensitivity[intervals] + fractions[:, None] * stretches
    return Mesh(nodes, node_sensitivity, intervals, fractions, points, point_sensitivity, widths / 2, stretches / 2)


def equidistribute(grid: Array, costs: Array, count: int) -> Array:
    """The nodes of `count` intervals that share the cost equally, given the cost of each step of a fine grid."""
    total = running_sum(costs)
    return np.interp(np.linspace(0, total[-1], count + 1), total, grid)
