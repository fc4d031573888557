"""The built-in problems. Each is a module here, named like its scenario name, and one line of `BUILT_IN`.

`manoeuvre` and `entry` hold the base classes that several share, and `checks` their common checks.
"""

from trajopt.base.lazy import lazy_attributes as _lazy_attributes
from trajopt.base.lazy import listing as _listing

BUILT_IN = {
    "insertion": "Insertion",
    "rendezvous": "Rendezvous",
    "raising": "Raising",
    "power-limited": "PowerLimited",
    "hybrid": "Hybrid",
    "hohmann": "Hohmann",
    "bi-elliptic": "BiElliptic",
    "plane-change": "PlaneChange",
    "single-impulse": "SingleImpulse",
    "phasing": "Phasing",
    "deorbit": "Deorbit",
    "aero-assist": "AeroAssist",
    "finite-burn": "FiniteBurn",
    "lambert": "Lambert",
    "impulsive-rendezvous": "ImpulsiveRendezvous",
    "lunar-transfer": "LunarTransfer",
    "interplanetary": "Interplanetary",
}
__all__ = list(BUILT_IN.values())
__getattr__ = _lazy_attributes(__name__, {cls: name.replace("-", "_") for name, cls in BUILT_IN.items()})
__dir__ = _listing(__all__)
