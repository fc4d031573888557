"""The geometry of the classical manoeuvres: where and when their impulses fall, in closed form or by grid search.

A manoeuvre in problems/ is solved in three steps:

1. It lists candidates: `transfer_geometry` and `half_revolution` for Hohmann and bi-elliptic transfers, `phasing` to
   meet a moving target by one, `crossings` for a single impulse, and `entry_interface` for a descent.
2. `burn_points` finds the coast to each, and selects the cheapest within the limits on altitude and time.
3. That candidate is the initial guess of the problem's small NLP, which solvers/parametric.py solves.

Units are km, s and radians. An anomaly is a true anomaly, and a pole is the unit normal of an orbit's plane.
"""
