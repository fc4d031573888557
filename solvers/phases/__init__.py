"""The method `radau`: a mission of any dynamics in several phases, as one NLP.

`guess` makes starting points: by `simulation` of a simple control law, from the low-thrust method (`orbital_guess`) or
from impulses (`impulsive_guess`). `paths` puts them on a mesh. `program` transcribes the mission by Radau collocation,
with a `phase_program` for each phase, and gives a `discrete` solution. `refinement` estimates the error of each
interval and splits those that need it.

`continuation` runs these in turn from one guess, flies the answer and corrects its defects. `method` chooses among the
guesses by the user's `options`, and `diagnostics` puts a failure in the user's words.
"""

from trajopt.mission.method import Method
from trajopt.solvers.phases.method import design
from trajopt.solvers.phases.options import RadauOptions

METHOD = Method(design, RadauOptions, takes_guess=True)
