"""A nonlinear program in the form that the IPOPT driver takes, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.optim.limit import breach


class Block(NamedTuple):
    """A named part of the decision or constraint vector. The arrays have its shape, and are divided by `scale`."""

    lower: Array
    upper: Array
    guess: Array  # of a variable; a constraint's is unused
    scale: Expr = 1.0


def flatten_blocks(blocks: Mapping[str, Block], part: str) -> Array:
    """Join one field of every block, such as "lower", into the flat vector that the solver sees."""
    return np.concatenate([np.zeros(0), *(getattr(block, part).ravel() for block in blocks.values())])


def split_blocks(blocks: Mapping[str, Block], vector: Array) -> dict[str, Array]:
    """Cut a flat vector back into the blocks' names and shapes."""
    parts = np.split(vector, np.cumsum([block.lower.size for block in blocks.values()]))
    return {name: part.reshape(block.lower.shape) for (name, block), part in zip(blocks.items(), parts, strict=False)}


class NlpFunctions(Protocol):
    """The objective and the constraints of an NLP, as functions of its variables x and its parameters p."""

    is_banded: ClassVar[bool]  # whether the matrices are banded but for a few dense rows, as those of a mesh are

    @property
    def nlp(self) -> ca.Function:
        """The CasADi function (x, p) -> (f, g), which takes symbols as well as numbers."""

    def for_solver(self) -> tuple[ca.Function, Mapping[str, Any]]:
        """The function to give to `casadi.nlpsol`, and the options that go with it. The caller has to keep both."""

    def constraints(self, x: Array, p: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class SymbolicFunctions:
    """One CasADi function. Any grad_f, jac_g or hess_lag in `derivatives` takes the place of CasADi's own."""

    nlp: ca.Function
    derivatives: Mapping[str, ca.Function] = field(default_factory=dict)
    is_banded: ClassVar[bool] = False

    def for_solver(self) -> tuple[ca.Function, Mapping[str, Any]]:
        return self.nlp, self.derivatives

    def constraints(self, x: Array, p: Array) -> Array:
        return evaluate(self.nlp, x[None], p[None])[1][0]


@dataclass(frozen=True, eq=False)
class Program:
    """A scaled NLP."""

    functions: NlpFunctions
    variables: Mapping[str, Block]
    constraints: Mapping[str, Block]
    parameters: Array = field(default_factory=lambda: np.zeros(0))
    objective_scale: float = 1.0

    @property
    def nlp(self) -> ca.Function:
        """The CasADi function from the variables and the parameters (x, p) to the objective and the constraints."""
        return self.functions.nlp

    def constraints_at(self, x: Array) -> dict[str, Array]:
        """The value of each constraint, over its scale, at a flat vector of variables."""
        return split_blocks(self.constraints, self.functions.constraints(x, self.parameters))


@dataclass(frozen=True, eq=False)
class NlpResult:
    """Where IPOPT stopped, whether or not that is a solution."""

    program: Program
    """The scaled NLP, whose `nlp` is the CasADi function (x, p) -> (f, g)."""
    raw: Mapping[str, Array]
    """CasADi's flat, scaled vectors `x`, `g`, `lam_x` and `lam_g`."""
    objective: float
    """The value of the objective, in the units in which it was declared."""
    stats: Mapping[str, Any]
    """CasADi's statistics of the solve."""

    @property
    def status(self) -> str:
        """IPOPT's return status, such as `Solve_Succeeded`."""
        return str(self.stats["return_status"])

    @property
    def iterations(self) -> int:
        """The number of IPOPT's iterations."""
        return int(self.stats["iter_count"])

    @property
    def converged(self) -> bool:
        """Whether IPOPT reported success, at a point that is finite."""
        return bool(self.stats["success"]) and bool(np.isfinite(self.raw["x"]).all())

    @property
    def values(self) -> dict[str, Any]:
        """Each variable by name, in the units in which it was declared: a float, or an array of its shape."""
        blocks = self.program.variables
        values = {name: scaled * blocks[name].scale for name, scaled in split_blocks(blocks, self.raw["x"]).items()}
        return {name: value if np.ndim(value) else float(value) for name, value in values.items()}

    @property
    def multipliers(self) -> dict[str, Array]:
        """The Lagrange multipliers: for each constraint, how fast the objective improves as its bound is raised."""
        blocks, gain = self.program.constraints, abs(self.program.objective_scale)
        scaled = split_blocks(blocks, self.raw["lam_g"])
        return {name: gain * value / blocks[name].scale for name, value in scaled.items()}

    @property
    def breaches(self) -> dict[str, float]:
        """The violation of each constraint, over its scale."""
        blocks = self.program.constraints
        scaled = split_blocks(blocks, self.raw["g"])
        return {name: breach(g, blocks[name].lower, blocks[name].upper) for name, g in scaled.items()}
