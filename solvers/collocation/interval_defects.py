"""Defect correction of a long mesh without flying it from end to end.

Each interval is propagated from the solution's own state at its start. The intervals are then independent, so they are
integrated side by side, in a small share of the time of one flight. The flight that follows has little left to mend.
"""

import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.propagation import cartesian
from trajopt.propagation.arcs import consumption_between
from trajopt.propagation.integrator import integrator
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SLOW, TIME
from trajopt.solvers.collocation.steering import arc_of, plan_of
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.transcription.phase import DEFECTS

_MAX_PASSES = 4  # it only ends the loop
_MARGIN = 0.5  # of the target, as a flight can miss by twice the sum of the intervals' errors, and costs more


def correct_by_intervals(solution: DiscreteSolution, target_error: float) -> DiscreteSolution:
    """Solve again with the measured defects, until they would move the end by less than this share of the tolerance."""
    miss_before, tolerance = np.inf, solution.transfer.problem.tolerance
    for _ in range(_MAX_PASSES):
        try:
            defects = _measure_defects(solution)
        except NoSolution:
            break
        # The elements hardly act on one another, so the errors of the intervals simply add up.
        miss = np.abs((defects - solution.result.program.constraints[DEFECTS].lower).sum(axis=0)[SLOW]).max()
        if not _MARGIN * target_error * tolerance < miss < miss_before / 2:
            break
        progress.stage(f"correcting the intervals, which would miss by {miss / tolerance:.2g} times the tolerance")
        if not (corrected := solution.program.solve(solution, {DEFECTS: (defects, defects)})).is_feasible:
            break
        solution, miss_before = corrected, miss
    return solution


def _measure_defects(solution: DiscreteSolution) -> Array:
    transfer, nodes, states = solution.transfer, solution.nodes, solution.states
    engine, problem = transfer.engine, transfer.problem
    osculating = transfer.to_osculating(states[:-1], nodes[:-1])
    starts = np.zeros((len(osculating), cartesian.SIZE))
    starts[:, cartesian.R], starts[:, cartesian.V] = (part.T for part in transfer.cartesian(osculating.T, nodes[:-1]))
    starts[:, cartesian.TIME] = states[:-1, TIME] * transfer.units.time_s
    starts[:, cartesian.INDEPENDENT] = nodes[:-1] - nodes[0]
    starts[:, cartesian.MASS] = engine.mass_kg(states[:-1, CONSUMPTION])

    structure, table = cartesian.segment_table(arc_of(plan_of(solution)))
    ends = integrator(problem.force_model, problem.spacecraft_model.engine, structure).integrate_parts(starts, table)
    consumed = consumption_between(engine.model, starts, ends) / engine.consumption_unit
    slow = transfer.elements(ends[:, cartesian.R], ends[:, cartesian.V])[:, SLOW]
    times = ends[:, cartesian.TIME] / transfer.units.time_s
    reached = np.column_stack([slow, times, states[:-1, CONSUMPTION] + consumed])
    reached = transfer.from_osculating(reached, nodes[1:], states[1:])
    scales = solution.program.context.scales.state
    return solution.program.phase.interval_defects(solution.result, states[:-1] / scales, reached / scales)
