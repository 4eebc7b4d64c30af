"""The repaired LMI in its small form, and the model rebuilt from its solution.

    minimise tr N   subject to   N ⪰ 0,   N ⪰ F(Z) = bQbᵀ + aZaᵀ − vZvᵀ,   Z ≻ 0

Every Z ≻ 0 is feasible with N = the positive part of F(Z). So only Z is taken from the solver,
and an inexact answer costs optimality, never the guarantee.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import HostArray, symmetric_part
from jdromor._linalg.normal_form import Triple
from jdromor._lmi.bases import Subspace, excess_at

_SOLVERS = ("SCS", "CLARABEL")
_MARGIN = 1e-6  # N is raised by this share of its mean eigenvalue, to make the LMI strict
_LEAST_EIGENVALUE = 1e-9  # of Z, once it is scaled to a diagonal of at most 1
_MAX_RECENTRINGS = 4


class ConicSolver(NamedTuple):
    """The solver of the LMI. One that works `as_start` gives up about 1% of γ to save time."""

    name: str
    options: dict[str, object]
    as_start: bool

    @property
    def largest_full_order(self) -> int:
        """Above this order only the diagonal of Z varies: far quicker, for a few per cent in γ."""
        return 12 if self.as_start else 24

    def defaults(self, size: int) -> dict[str, object]:
        """Return the settings for an LMI of this size. A large one is stopped early."""
        if self.name != "SCS":
            return {}
        tolerance, work, fewest, most = (
            (1e-4, 4e6, 100, 250) if self.as_start else (1e-7, 1.6e7, 200, 20_000)
        )
        iterations = int(np.clip(work / size**3, fewest, most))
        return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": iterations}


def checked_solver(
    name: object, options: dict[str, object] | None, *, as_start: bool
) -> ConicSolver:
    if not isinstance(name, str) or name.upper() not in _SOLVERS:
        raise InputError(f"solver is {name!r}; use 'SCS' or 'Clarabel'.")
    if not isinstance(options, Mapping | None):
        raise InputError(f"solver_options is {options!r}; give one like {{'max_iters': 100}}.")
    return ConicSolver(name.upper(), dict(options or {}), as_start)


def solve_lmi(subspace: Subspace, solver: ConicSolver) -> tuple[Triple, float]:
    """Return the LMI's model of the discrete equivalent, and its cost tr N."""
    Z, excess = _made_definite(subspace.a, subspace.guess, subspace.excess)
    for _ in range(_MAX_RECENTRINGS):
        before = _cost(excess)
        step = _solve_for_step(subspace.a, Z, excess, solver) if before > 0 else None
        if step is None:
            break
        new_Z, new_excess = _made_definite(
            subspace.a, Z + step, excess_at(subspace.a, excess, step)
        )
        after = _cost(new_excess)
        if after < before:
            Z, excess = new_Z, new_excess
        # The solver's accuracy is relative to the starting cost, so a large gain earns a rerun.
        if not after < before / 10:
            break
    return _rebuild(subspace, Z, excess)


def _cost(excess: HostArray) -> float:
    """Return the least tr N for this F(Z), which is the sum of its positive eigenvalues."""
    return float(np.maximum(np.linalg.eigvalsh(excess), 0).sum())


def _made_definite(a: HostArray, Z: HostArray, excess: HostArray) -> tuple[HostArray, HostArray]:
    """Lift Z just enough to be positive definite, and move F(Z) with it."""
    scale = np.sqrt(np.abs(np.diag(Z)) + _cost(excess) + np.finfo(float).tiny ** 0.5)
    values, vectors = np.linalg.eigh(Z / scale / scale[:, None])
    lift = scale[:, None] * vectors * np.sqrt(np.maximum(_LEAST_EIGENVALUE - values, 0))
    return Z + lift @ lift.T, excess_at(a, excess, lift @ lift.T)


def _solve_for_step(
    a: HostArray, Z: HostArray, excess: HostArray, solver: ConicSolver
) -> HostArray | None:
    """Return the best change to Z, or None. The variables are scaled for an optimum near 1."""
    import cvxpy as cp

    from jdromor._lmi.program import Program

    size, order = a.shape
    unit = _cost(excess)
    step: cp.Expression
    if order <= solver.largest_full_order:
        step = cp.Variable((order, order), symmetric=True)
    else:
        step = cp.diag(cp.Variable(order))
    N = cp.Variable((size, size), PSD=True)
    v = np.eye(size, order)
    weights = 1 / np.sqrt(np.diag(Z) / unit + 1)
    problem = Program(
        cp.Minimize(cp.trace(N)),
        [
            N >> excess / unit + a @ step @ a.T - v @ step @ v.T,
            cp.multiply(np.outer(weights, weights), Z / unit + step) >> 0,
        ],
    )
    if not problem.attempt(solver.name, solver.defaults(size), solver.options):
        notify(f"{solver.name} failed on the LMI, so γ is valid but not optimised.")
        return None
    if step.value is None or not np.isfinite(step.value).all():
        return None
    return unit * symmetric_part(np.reshape(step.value, (order, order)))


def _rebuild(subspace: Subspace, Z: HostArray, excess: HostArray) -> tuple[Triple, float]:
    """Return the model that a feasible Z gives, and its cost tr N."""
    size, order = subspace.a.shape
    values, vectors = np.linalg.eigh(excess)
    N = (vectors * np.maximum(values, 0)) @ vectors.T
    N += (_MARGIN * np.trace(N) / size + np.finfo(float).tiny ** 0.5) * np.eye(size)
    total = N.copy()
    total[:order, :order] += Z
    scale = np.sqrt(np.diag(total))
    # X = Z vᵀ (N + vZvᵀ)⁻¹, written as vᵀ less a correction, which keeps the dominant states exact.
    correction = np.linalg.solve(total / scale / scale[:, None], N[:, :order] / scale[:, None])
    X = np.eye(order, size) - correction.T / scale
    return Triple(X @ subspace.a, X @ subspace.b, subspace.C), float(np.trace(N))
