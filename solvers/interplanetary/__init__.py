"""The method `search`, of interplanetary missions.

`conversion` turns the problem into a tour. `model` states a tour's patched conics, each leg flown from both of its
ends. `seeds` grows trial tours from Lambert arcs, and `descent` improves thousands of them at once. `search` repeats
those two, and `sequences` does so for each choice of flybys. `polish` gives the best to IPOPT, and `electric` turns
them into missions under low thrust, in the states of `elements` and from an `electric_guess`. `n_body` solves a design
again under the planets' own gravity. `method` joins these steps within its `deadlines`, and `diagnosis` explains a
failure.
"""

from trajopt.mission.method import Method
from trajopt.solvers.interplanetary.method import SearchOptions, design

METHOD = Method(design, SearchOptions, any_model=True)
