"""Low-thrust transfers between near-circular orbits, as a chain of Hill segments with the thrust always on.

The method is direct multiple shooting in two-body motion, with each segment in closed form. It follows Vijayakumar and
Abdelkhalik, "Low Thrust Trajectory Design Using a Semi-Analytic Approach". `method` runs these steps:

1. `scaled_problem` restates the problem in canonical units, and estimates it by Edelbaum's spiral.
2. `averaged` solves the orbit-averaged transfer. `candidates` lists those of its solutions that may lead to the
   optimum, which differ in revolutions and in the point of departure.
3. `guess` cuts a candidate into segments.
4. `program` optimises the steering of the segments, whose dynamics are in `segment`.
5. `correction` propagates that steering, and applies defect correction until the trajectory arrives.
"""

from trajopt.mission.method import Method
from trajopt.solvers.hill.method import HillOptions, design

METHOD = Method(design, HillOptions, takes_guess=True)
