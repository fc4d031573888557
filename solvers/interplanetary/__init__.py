"""The method `search`, of interplanetary missions. `trajopt.tours` says what a tour is.

`conversion` turns the problem into a tour, and `model` states its patched conics, with each leg flown from both of its
ends. `seeds` grows trial tours from Lambert arcs, and `descent` improves thousands of them at once. `search` repeats
those two, and `sequences` does so for each choice of flybys. `polish` gives the best to IPOPT, and `plans` turns its
answer into a plan.

Under low thrust, `electric` solves the best tours as missions in phases, in the states of `elements` and from an
`electric_guess`. Under the planets' own gravity, `n_body` solves a design again as an `n_body_mission`, with
`n_body_dynamics` and from an `n_body_guess`.

`method` joins these steps within its `deadlines`, and `diagnosis` explains a failure.
"""

from trajopt.mission.method import Method
from trajopt.solvers.interplanetary.method import SearchOptions, design

METHOD = Method(design, SearchOptions, any_model=True)
