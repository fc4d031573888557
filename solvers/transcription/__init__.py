"""Direct transcription of an optimal control problem, with no knowledge of orbits.

A `phase.Phase` puts states on a `mesh.Mesh` and constrains them to follow given dynamics. `radau` does the same to a
higher order, for states that change fast. `penalties` has the terms that steady IPOPT, and
`correction` the loop that makes a discrete solution hold when it is propagated.
"""
