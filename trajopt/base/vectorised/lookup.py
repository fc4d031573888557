"""Looking a row of a table up by a symbolic index, in a form that CasADi and a tape both evaluate."""

import hashlib
from weakref import WeakValueDictionary

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr

_PREFIX = "lookup_"
_TABLES: WeakValueDictionary[str, Array] = WeakValueDictionary()  # by the name of the function that reads each


class Lookup:
    """A table whose rows are read by index. The index has to be a whole number, and so has no derivative."""

    def __init__(self, rows: Array) -> None:
        rows = np.vstack([rows, rows[-1:]])  # an interpolant needs two rows at least
        name = _PREFIX + hashlib.sha256(repr(rows.shape).encode() + rows.tobytes()).hexdigest()[:24]
        self._rows = _TABLES.setdefault(name, rows)
        grid = [list(map(float, range(len(rows))))]
        self._function = ca.interpolant(name, "linear", grid, rows.ravel().tolist(), {"lookup_mode": ["exact"]})

    def __call__(self, index: Expr) -> Expr:
        return self._function(index)


def table_of(callee: ca.Function) -> Array | None:
    """The rows that a called function reads: zeros if it is the derivative of a lookup, and `None` if it is neither."""
    name = callee.name()
    if _PREFIX in name and not name.startswith(_PREFIX):
        return np.zeros((1, callee.nnz_out()))
    return _TABLES.get(name)
