"""The one place that calls IPOPT."""

import io
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base import progress
from trajopt.base.concurrency import out_of_turn
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.native import native_library
from trajopt.optim.program import Block, NlpResult, Program, flatten_blocks

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the working folder would change answers unseen
    "tol": 1e-9,
    "max_iter": 500,
    "bound_relax_factor": 0.0,  # relaxed bounds would let a coast last -1e-8 s
    "constr_mult_init_max": 1e10,  # weak thrust makes multipliers large, and past this limit they start at zero
}
_WARM = {  # a warm start is not pushed away from its bounds
    "warm_start_init_point": "yes",
    "mu_init": 1e-9,
    "warm_start_bound_push": 1e-12,
    "warm_start_bound_frac": 1e-12,
    "warm_start_slack_bound_push": 1e-12,
    "warm_start_slack_bound_frac": 1e-12,
    "warm_start_mult_bound_push": 1e-12,
}
# For the NLP of a mesh, whose matrices are banded but for a few dense columns.
BANDED_OPTIONS: dict[str, Any] = {
    "max_hessian_perturbation": 1e7,  # past this the solve has jammed, and each factorisation turns dense
    "mumps_pivot_order": 6,  # QAMD, because the shifts of the ends are dense columns
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivtolmax": 1e-5,  # stricter pivoting fills the band in, and one step then takes seconds
    "mumps_mem_percent": 100,
}
# The frontal solver stands where IPOPT expects HSL's MA27. Its thresholds for a pivot are those that MUMPS has above.
_FRONTAL = {"linear_solver": "ma27", "linear_system_scaling": "none", "ma27_pivtol": 1e-6, "ma27_pivtolmax": 1e-5}
_LINEAR_SOLVERS = ("mumps", "spral")  # those in CasADi's wheel; asking for another can crash the process
# A scenario is data: these would have IPOPT write a file, read one or load a library.
_FORBIDDEN = ("output_file", "option_file_name", "hsllib", "pardisolib")


class _Monitor(ca.Callback):
    """Called after each iteration: shows progress, and stops IPOPT on Ctrl-C or at the time limit."""

    def __init__(self) -> None:
        super().__init__()
        self.iteration = 0
        self.stop: BaseException | None = None
        self.construct("monitor", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        try:
            progress.check(f"iteration {self.iteration}")
        except BaseException as error:
            self.stop = self.stop or error
        self.iteration += 1
        return [int(self.stop is not None)]

    @contextmanager
    def monitoring(self) -> Iterator[None]:
        """IPOPT would swallow a KeyboardInterrupt, so Ctrl-C is held back until it has stopped."""
        self.iteration, self.stop = 0, None
        catch = threading.current_thread() is threading.main_thread()
        catch = catch and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if catch:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "stop", KeyboardInterrupt()))
        try:
            yield
        finally:
            if catch:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.stop is not None:
            raise self.stop


class Ipopt:
    """A program made ready to be solved any number of times.

    `tuning` is the method's choice of IPOPT's options, and `user` the scenario's, which wins.
    """

    def __init__(self, program: Program, user: Mapping[str, Any] | None = None, **tuning: Any) -> None:
        self.program = program
        self._user, self._tuning = dict(user or {}), tuning
        # On the central path of a barrier that was not driven to zero, a warm start stays on it.
        self._resumed = {"mu_init": tuning["mu_target"]} if "mu_target" in tuning else {}
        self._resumed |= {name: value for name, value in tuning.items() if name.startswith("warm_start_")}
        self._monitor = _Monitor()
        self._solvers: dict[bool, ca.Function] = {}
        _check_options(self._user)
        self._nlp, self._nlp_options = program.functions.for_solver()
        if program.functions.is_banded:
            self._tuning = _frontal_solver(self._user) | tuning

    def solve(
        self,
        guess: Mapping[str, Any] | None = None,
        *,
        parameters: ArrayLike | None = None,
        bounds: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        warm: NlpResult | None = None,
    ) -> NlpResult:
        """Run IPOPT; the result may be a failure.

        `guess` replaces declared guesses and `bounds` declared bounds, of variables or constraints, by name and in the
        declared units. `warm` resumes from a result of the same shape, with its multipliers.
        """
        program = self.program
        variables = _with_bounds(program.variables, bounds or {})
        constraints = _with_bounds(program.constraints, bounds or {})
        for name, value in (guess or {}).items():
            variables[name] = variables[name]._replace(guess=_scaled(value, variables[name]))
        values = program.parameters if parameters is None else np.ravel(np.asarray(parameters, float))
        inputs = {"x0": flatten_blocks(variables, "guess"), "p": values}
        inputs |= {"lbx": flatten_blocks(variables, "lower"), "ubx": flatten_blocks(variables, "upper")}
        inputs |= {"lbg": flatten_blocks(constraints, "lower"), "ubg": flatten_blocks(constraints, "upper")}
        if warm is not None:
            inputs |= {"lam_x0": warm.raw["lam_x"], "lam_g0": warm.raw["lam_g"]}
            if not guess:
                inputs["x0"] = warm.raw["x"]
        solver = self._solver(warm is not None)
        with self._monitor.monitoring():
            raw, stats = _call(solver, inputs)
        solved = replace(program, variables=variables, constraints=constraints, parameters=values)
        return NlpResult(solved, raw, float(raw["f"][0]) * program.objective_scale, stats)

    def _solver(self, warm: bool) -> ca.Function:
        """The solver for a cold or a warm start. That of a mesh is not kept: it is quick to build, and large."""
        if warm in self._solvers:
            return self._solvers[warm]
        ipopt = _DEFAULTS | self._tuning | (_WARM | self._resumed if warm else {}) | self._user
        options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False, "error_on_fail": False}
        options |= {"iteration_callback": self._monitor, "no_nlp_grad": True, "calc_lam_p": False}
        options |= {"inputs_check": False, "record_time": True}
        solver = ca.nlpsol("solver", "ipopt", self._nlp, options | dict(self._nlp_options))
        if not self.program.functions.is_banded:
            self._solvers[warm] = solver
        return solver


def _frontal_solver(user: Mapping[str, Any]) -> dict[str, Any]:
    """The options that give IPOPT the linear solver of frontal.c, if that was built and the user sets up no other."""
    library = native_library(f"{__package__}._frontal")
    if library is None or any(word in name.lower() for name in user for word in ("linear_solver", "mumps", "spral")):
        return {}
    return _FRONTAL | {"hsllib": str(library.path)} if _can_load(str(library.path)) else {}


@cache
def _can_load(path: str) -> bool:
    """Whether this IPOPT solves a trivial program with the library, as one that was built without its loader cannot."""
    x, options = ca.SX.sym("x"), {"ipopt": _DEFAULTS | _FRONTAL | {"hsllib": path}, "print_time": False}
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": x * x}, options)
            solver(x0=1)
    except RuntimeError:
        return False
    return bool(solver.stats()["success"])


def _call(solver: ca.Function, inputs: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Any]]:
    """Run the solver through buffers, as converting long vectors to CasADi and back costs as much as an iteration."""
    buffer, run = solver.buffer()
    held = {name: np.ascontiguousarray(vector, float) for name, vector in inputs.items() if vector.size}
    raw = {name: np.full(solver.nnz_out(name), np.nan) for name in ("x", "f", "g", "lam_x", "lam_g")}
    for name, vector in held.items():
        buffer.set_arg(solver.index_in(name), vector.data)
    for name, vector in raw.items():
        if vector.size:
            buffer.set_res(solver.index_out(name), vector.data)
    with out_of_turn():
        run()
    return raw, buffer.stats()


def _scaled(value: ArrayLike, block: Block) -> Array:
    return np.broadcast_to(np.asarray(value, float), block.lower.shape) / block.scale


def _with_bounds(blocks: Mapping[str, Block], bounds: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> dict[str, Block]:
    changed = dict(blocks)
    for name in bounds.keys() & blocks.keys():
        lower, upper = (_scaled(bound, blocks[name]) for bound in bounds[name])
        changed[name] = blocks[name]._replace(lower=lower, upper=upper)
    return changed


def _check_options(options: Mapping[str, Any]) -> None:
    """Try each of the user's options on a trivial program, so that a bad one is named before any work is done."""
    for name, value in options.items():
        key = f"options.ipopt.{name}"
        if name.lower().rpartition(".")[2] in _FORBIDDEN:
            raise InputError("is not allowed: a scenario names no file or library for IPOPT to open", key)
        if name.lower().rpartition(".")[2] == "linear_solver" and value not in _LINEAR_SOLVERS:
            raise InputError(f"should be {' or '.join(_LINEAR_SOLVERS)}, which come with CasADi", key)
        x = ca.SX.sym("x")
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                ca.nlpsol("trial", "ipopt", {"x": x, "f": x * x}, {"ipopt": _DEFAULTS | {name: value}})
        except RuntimeError as error:
            is_unknown = "No such IPOPT option" in str(error)
            reason = "is not an IPOPT option" if is_unknown else f"IPOPT does not take {value!r:.40} here"
            raise InputError(reason, key) from None
