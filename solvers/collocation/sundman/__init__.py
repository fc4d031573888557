"""Collocation in Cartesian coordinates over a Sundman clock, for transfers whose longitude is a poor clock.

A clock is an independent variable. This one comes from a Sundman transformation of the time, which `model` gives.
`method.design` runs the steps:

1. `model` restates the problem in canonical units, and `arrival` its target.
2. `flown_guesses` flies many `steering_laws`, and `impulsive` adds Lambert arcs for a rendezvous. Each gives a `path`.
3. `search` solves the NLP of `program` from the best few paths, on meshes from `meshing`. For the least fuel, `burns`
   turns a throttled solution into burns and coasts. The NLP works in a `turning_frame`, and holds the `limits`.
4. `flight` turns the best solution into a plan, and corrects it until it arrives when propagated.
"""
