"""The trajectory as a CSV table, in the scenario's frame and at full precision."""

from pathlib import Path

import numpy as np

from trajopt.astro.frames import describe_axes
from trajopt.exports.job import Job

SETTINGS = ()
HEADER = "t_s,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,mass_kg,ax_km_s2,ay_km_s2,az_km_s2"


def write(job: Job, path: Path) -> None:
    if job.problem.force_model.frame == "body":  # which a TLE or a slot chooses without a word in the scenario
        axes = describe_axes("body", job.problem.body.name)
        job.note(f"A CSV keeps the scenario's axes, {axes}. Every other format is in EME2000.")
    rows = job.trajectory.rows()
    table = np.column_stack([rows.t_s, rows.r_km, rows.v_km_s, rows.mass_kg, rows.thrust_km_s2])
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(HEADER + "\n")
        file.writelines(",".join(map(repr, row.tolist())) + "\n" for row in table)
