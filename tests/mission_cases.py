"""Ways to state a small mission in a line or two, and the examples' classes."""

from pathlib import Path

import trajopt
from trajopt import Arrive, Depart, Dynamics, Free, Mission, Phase, Scalar
from trajopt.io.registry import load_file

EXAMPLES = Path(__file__).parent.parent / "examples" / "phases"


def example(name, **changes):
    load_file(EXAMPLES / f"{name}.py")
    return trajopt.load_scenario(EXAMPLES / f"{name}.toml", changes)


def _as_methods(hooks):
    def method(hook):
        return lambda _, *arguments: hook(*arguments)

    return {"__module__": __name__} | {name: method(hook) if callable(hook) else hook for name, hook in hooks.items()}


def dynamics(states, controls, rates, **hooks):
    return type("Mine", (Dynamics,), _as_methods({"states": states, "controls": controls, "rates": rates} | hooks))()


def mission(*sequence, **hooks):
    return type("Plan", (Mission,), _as_methods({"sequence": lambda: list(sequence)} | hooks))()


def cart(limit=1.0, **hooks):
    """A double integrator."""
    return dynamics(("x", "v"), {"a": Scalar(-limit, limit)}, lambda t, x, u: {"x": x.v, "v": u.a}, **hooks)


def final_time(phases):
    return list(phases.values())[-1].final.t


def dash(motion=None, distance=1.0, **keys):
    """From rest to rest in the least time, which for `cart` is 2√distance."""
    phase = Phase("dash", motion or cart(), **{"duration": Free()} | keys)
    return mission(Depart(x=0, v=0), phase, Arrive(x=distance, v=0), minimize=final_time)
