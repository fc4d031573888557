"""Integrating a plan into a trajectory, independently of every optimiser's mesh and elements.

`propagate` takes the legs of a `plan` in order. For a coast or a thrust arc, `cartesian` builds the equations of motion
and `integrator` integrates them. The accepted steps make a `trajectory`, which can be sampled at any time.
"""
