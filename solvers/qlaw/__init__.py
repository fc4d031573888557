"""Petropoulos's Q-law: a feedback law that thrusts where Q, the squared Δv still to go, falls fastest.

1. `guidance` builds Q (`quotient`), the orbit that it is evaluated on (`forecast`) and the equations of motion
   (`dynamics`) for the problem.
2. `simulation` repeats one step of the law (`law`) until the target is reached. The result is a *run*. Under zonal
   harmonics, `arrival` chooses where and when it ends.
3. `approach` replaces the last revolutions of the run by a burn found by shooting, where that is better.
4. `search` repeats 2 and 3 to choose the mass at departure, the departure impulse, the time of arrival and the
   effectivity cutoff.
5. `method` turns the chosen run into a plan, propagates it and corrects the arrival.

Values are in canonical units unless their names say otherwise. A case that a comment quotes, such as "escape", is one
of `TRANSFERS` in tests/test_qlaw.py. docs/estimates.md lists the departures from the published law.
"""

from trajopt.mission.method import Method
from trajopt.solvers.qlaw.method import design
from trajopt.solvers.qlaw.options import QlawOptions

METHOD = Method(design, QlawOptions, frozenset({"thrust_direction"}), any_model=True)
