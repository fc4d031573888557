"""The method `radau`: a mission of any dynamics in several phases, as one NLP.

`guess` makes starting points, by `simulation` of a simple control law or from the low-thrust methods (`orbital_guess`).
`program` transcribes the mission by Radau collocation, and gives a `discrete` solution. `refinement` estimates the
error of each interval and splits those that need it. `method` runs these in turn, flies the answer and corrects its
defects, and `diagnostics` puts a failure in the user's words.
"""

from trajopt.mission.method import Method
from trajopt.solvers.phases.method import RadauOptions, design

METHOD = Method(design, RadauOptions, takes_guess=True)
