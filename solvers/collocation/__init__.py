"""Optimal low-thrust transfers by direct collocation, with no guess from the user.

`formulation.design` chooses the independent variable. Where the true longitude is a poor one, the transfer is left to
the package `sundman`, or cut by `stages` into parts for each. Over true longitude, `method.design` runs the steps:

1. `scaled_problem` restates the problem in canonical units and equinoctial elements.
2. `start` takes a straight line through the elements from `guess`, and `continuation` solves the orbit-averaged
   problem from it. Under J2 the states are the mean elements of `oblateness`, and `windows` finds where to arrive.
3. `search` tries those windows, or else the counts of `revolutions` around the averaged optimum's. For each,
   `continuation` solves the full problem on a mesh from `meshing`.
4. `steering` turns the best solution into a plan, and `defect_correction` corrects it until it arrives when propagated.

`transcription` builds the NLP of both problems, from `controls`, `dynamics`, `constraints`, `path_constraints` and
`objective`. `smoothed_shadow` is its model of eclipses. For a spiral that ends among them, `eclipsed_arrival` may take
the place of step 3. `diagnostics` says why a solve failed.
"""

from trajopt.mission.low_thrust import HOOKS
from trajopt.mission.method import Method
from trajopt.solvers.collocation.formulation import design
from trajopt.solvers.collocation.method import CollocationOptions

_MODELS = frozenset({*HOOKS, "forbidden_directions", "thrust_direction"})

METHOD = Method(design, CollocationOptions, _MODELS, takes_guess=True, any_model=True)
