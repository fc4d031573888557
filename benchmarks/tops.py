"""How many of ESA's TOPS three-body and sail problems solve on the defaults, and fly.

    python benchmarks/tops.py TABLE.csv [SECONDS]

The problems are in pykep's repository, under pykep/trajopt/gym/tops. The table has a row for each: its `case`, the two
states as `x0` to `vz0` and `xf` to `vzf`, and either `mu`, `max_thrust`, `exhaust_speed`, `tof_min` and `tof_max`, or a
sail's `lightness` and `tof_listed`. A sail's time is free, up to three times that.
"""

import csv
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import casadi as ca

import trajopt
from trajopt import Arrive, Depart, Direction, Dynamics, Free, Limit, Mission, Phase, ThreeBody, Vector
from trajopt.symbolic import local_axes


class Sail(Dynamics):
    """An ideal sail, with its normal in the RTN frame."""

    states: ClassVar[Any] = {"r": Vector(), "v": Vector()}
    controls: ClassVar[Any] = {"normal": Direction()}
    lightness: float

    def rates(self, t: Any, x: Any, u: Any) -> Mapping[str, Any]:
        push = self.lightness * u.normal[0] ** 2 * u.normal
        return {"r": x.v, "v": local_axes(x.r, x.v) @ (push - ca.DM([1, 0, 0])) / ca.sumsqr(x.r)}

    def path_constraints(self, t: Any, x: Any, u: Any) -> Mapping[str, Limit]:
        return {"lit side": Limit(u.normal[0], lower=0)}

    def time_scale(self, t: Any, x: Any) -> Any:
        return ca.sumsqr(x.r) ** 0.75


class Tops(Mission):
    row: dict[str, float]

    def sequence(self) -> list[Any]:
        row = self.row
        start, end = (
            {name: [row[f"{stem}{axis}{when}"] for axis in "xyz"] for name, stem in (("r", ""), ("v", "v"))}
            for when in "0f"
        )
        if "lightness" in row:
            duration = Free(0, 3 * row["tof_listed"], row["tof_listed"])
            sailing = Phase(
                "transfer", Sail(lightness=row["lightness"]), duration=duration, guess={"normal": [1, 0, 0]}
            )
            return [Depart(**start), sailing, Arrive(**end)]
        dynamics = ThreeBody(mu=row["mu"], thrust=row["max_thrust"], exhaust_speed=row["exhaust_speed"])
        return [
            Depart(**start, m=1),
            Phase("transfer", dynamics, duration=Free(row["tof_min"], row["tof_max"])),
            Arrive(**end),
        ]

    def minimize(self, phases: Any) -> Any:
        """The time of a sail, or else the propellant."""
        return phases["transfer"].duration if "lightness" in self.row else 1 - phases["transfer"].final.m


def main(table: str, limit_s: str = "60") -> None:
    rows, solved = list(csv.DictReader(Path(table).read_text(encoding="utf-8").splitlines())), 0
    for row in rows:
        name, began = row.pop("case"), time.perf_counter()
        try:
            mission = Tops(row={key: float(value) for key, value in row.items() if value})
            outcome = f"{trajopt.solve(mission, max_wall_time_s=float(limit_s)).summary['objective']:.6g}"
            solved += 1
        except trajopt.NoSolution as error:
            outcome = f"{error!s:.90}"
        print(f"{name}: {outcome}, in {time.perf_counter() - began:.1f} s", flush=True)
    print(f"{solved} of {len(rows)} solve and fly")


if __name__ == "__main__":
    main(*sys.argv[1:])
