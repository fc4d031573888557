"""Direct transcription of an optimal control problem, with no knowledge of orbits.

A `phase.Phase` puts states on a `mesh.Mesh` and constrains them to follow given dynamics. `radau` does the same to a
higher order, for states that change fast. `penalties` has the elastic mode and the proximal term, and `correction` the
loop that makes a discrete solution hold when it is propagated.
"""
