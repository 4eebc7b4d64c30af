"""The real block-diagonal form of a system, by the method of Bavely and Stewart (1979)."""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrexc, dtrsyl

from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure, solve
from jdromor._linalg.normal_form import Triple
from jdromor._systems.origin import ExactSystem

# Modes that cancel one another by this factor still leave the response ten digits.
_LARGEST_CANCELLATION = 1e6
# Rounding couples equal real poles by less than this share of their size.
_EQUAL_POLES = 1e-12
_MAX_CORRECTIONS = 20


def separating_basis(A: HostArray) -> tuple[HostArray, list[slice]]:
    """Return V and the diagonal blocks of V⁻¹AV, which is block diagonal to rounding.

    Poles share a block if parting them would make their modes cancel one another too much.
    """
    T, V = scipy.linalg.schur(A)
    n, start, stop, blocks = len(A), 0, 0, []
    while stop < n:
        stop += 2 if stop + 1 < n and T[stop + 1, stop] else 1
        own, rest = slice(start, stop), slice(stop, n)
        if stop < n:
            X, scale, _ = dtrsyl(T[own, own], T[rest, rest], -T[own, rest], isgn=-1)
            if not np.abs(X).max() <= _LARGEST_CANCELLATION * scale:
                poles = _diagonal_poles(T)
                nearest = stop + np.abs(poles[rest, None] - poles[own]).min(axis=1).argmin()
                T, V, _ = dtrexc(T, V, nearest + 1, stop + 1)
                continue
            V[:, rest] += V[:, own] @ X / scale
        blocks.append(own)
        start = stop
    for i in np.flatnonzero(np.diag(T, -1)):  # this makes the block of each complex pair normal
        V[:, i + 1] *= np.sqrt(abs(T[i + 1, i] / T[i, i + 1]))
    return np.hstack([V[:, block] / np.linalg.norm(V[:, block]) for block in blocks]), blocks


def modal_basis(system: ExactSystem) -> tuple[Enclosure, Enclosure]:
    """Return the basis of a balanced system's modal states, and its inverse.

    A radius grows with the absolute values of the entries that it meets. So it grows least in these
    states, where no large entries cancel.
    """
    basis = Enclosure.exact(separating_basis(system.A.high)[0])
    return basis, solve(basis, Enclosure.identity(system.order))


def _diagonal_poles(T: HostArray) -> np.ndarray:
    """Return the pole at each place of a real Schur form, folded into the upper half plane."""
    pairs = np.sqrt(np.abs(np.diag(T, -1))) * np.sqrt(np.abs(np.diag(T, 1)))
    return np.diag(T) + 1j * (np.r_[pairs, 0] + np.r_[0, pairs])


def modal_form(system: ExactSystem, dt: float) -> tuple[Triple[np.ndarray], list[complex]]:
    """Return A, B and C with a block for each mode, and the poles that have to share a block."""
    system = system.balanced()
    basis, blocks = separating_basis(system.A.high)
    A, B, C = _decoupled(system, basis, blocks)
    modes = [_standard(Triple(A[block, block], B[block], C[:, block])) for block in blocks]
    poles = [np.linalg.eigvals(mode.A).astype(complex) for mode in modes]
    shared = [one for one, mode in zip(poles, modes, strict=True) if not _is_modal(mode.A)]
    with np.errstate(divide="ignore"):
        order = np.argsort([np.abs(np.log(one[0]) if dt else one[0]) for one in poles], stable=True)
    As, Bs, Cs = zip(*(modes[i] for i in order), strict=True)
    form = Triple(scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs))
    return form, [pole for block in shared for pole in block]


def _decoupled(system: ExactSystem, basis: HostArray, blocks: list[slice]) -> Triple[np.ndarray]:
    """Change to the basis, and remove by Newton steps the coupling that its rounding leaves.

    That coupling is relative to the fastest pole, so it would spoil any slow modes.
    """
    n = system.order
    labels = np.repeat(np.arange(len(blocks)), [block.stop - block.start for block in blocks])
    inside, last = labels[:, None] == labels, np.inf
    for _ in range(_MAX_CORRECTIONS):
        change = Enclosure.exact(basis)
        system = system.transformed(change, solve(change, Enclosure.identity(n)))
        A = system.A.high
        forms = [scipy.linalg.schur(A[block, block]) for block in blocks]
        T, Q = (scipy.linalg.block_diag(*parts) for parts in zip(*forms, strict=True))
        coupling, poles = Q.T @ (A * ~inside) @ Q, _diagonal_poles(T)
        # Equal poles with independent modes have no better basis.
        apart = np.abs(poles[:, None] - poles) > 100 * np.maximum(abs(coupling), abs(coupling.T))
        X = dtrsyl(T, T, -coupling * apart, isgn=-1)[0]
        if not EPSILON**1.5 < (size := np.abs(X).max()) < min(last / 2, 0.1):
            break
        basis, last = np.eye(n) + Q @ X @ Q.T, size
    return system.rounded()


def _standard(mode: Triple[np.ndarray]) -> Triple[np.ndarray]:
    """Give a complex pair the block [[σ, ω], [−ω, σ]], and the mode's B and C one size."""
    A, B, C = mode
    pole = np.linalg.eigvals(A)[0]
    if np.abs(A - pole.real * np.eye(len(A))).max() <= _EQUAL_POLES * abs(pole):
        A = np.diag(np.diag(A))
    elif len(A) == 2 and _LARGEST_CANCELLATION * abs(pole.imag) > abs(pole.real):
        sigma, omega = pole.real, abs(pole.imag)
        basis = np.array([[A[0, 1], 0], [sigma - A[0, 0], omega]])
        A, B, C = np.array([[sigma, omega], [-omega, sigma]]), np.linalg.solve(basis, B), C @ basis
    exponents = [np.frexp(np.abs(matrix).max())[1] for matrix in (B, C)]
    power = (exponents[1] - exponents[0]) // 2
    return Triple(A, np.ldexp(B, power), np.ldexp(C, -power))


def _is_modal(block: HostArray) -> bool:
    """Whether a block is diagonal, or has the standard form of a complex pair."""
    coupling = block - np.diag(np.diag(block))
    return not coupling.any() or (len(block) == 2 and block[0, 1] == -block[1, 0])
