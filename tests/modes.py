"""Transfer functions as poles and residues in 100-digit arithmetic, from the matrices as given."""

from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, ctx

BITS = 340


def precise(matrix):
    return matrix if isinstance(matrix, acb_mat) else acb_mat(np.atleast_2d(matrix).tolist())


class Modes(NamedTuple):
    """A system with simple poles, one input and one output: D + Σ residue / (s − pole)."""

    poles: list
    residues: list
    D: object
    dt: float

    @staticmethod
    @ctx.workprec(BITS)
    def of(A, B, C, D=0.0, E=None, dt=0.0):
        A, B, C = precise(A), precise(np.reshape(B, (-1, 1))), precise(C)
        if E is not None:
            A, B = (precise(E).solve(one, algorithm="approx") for one in (A, B))
        poles, vectors = A.eig(right=True, algorithm="approx")
        ins, outs = vectors.solve(B, algorithm="approx"), C * vectors
        residues = [(outs[0, k] * ins[k, 0]).mid() for k in range(len(poles))]
        return Modes(poles, residues, acb(float(np.sum(D))), dt)

    @staticmethod
    def of_system(system):
        return Modes.of(*(np.array(getattr(system, name)) for name in "ABCD"), dt=system.dt)

    @staticmethod
    def of_structure(M, D, K, force, Cp):
        zero, unit = np.zeros_like(M), np.eye(len(M))
        E, A = np.block([[unit, zero], [zero, M]]), np.block([[zero, unit], [-K, -D]])
        return Modes.of(A, np.r_[0 * force, force], np.r_[Cp, 0 * Cp], E=E)

    @staticmethod
    @ctx.workprec(BITS)
    def with_damping_ratio(M, K, force, Cp, ratio):
        squares, gains, _, _ = Modes.of(K, force, Cp, E=M)
        turn = acb(-ratio) + (acb(ratio) ** 2 - 1).sqrt()
        poles = [square.sqrt() * one for one in (turn, 1 / turn) for square in squares]
        pairs = zip(2 * gains, poles, poles[len(gains) :] + poles[: len(gains)], strict=True)
        return Modes(poles, [gain / (own - other) for gain, own, other in pairs], acb(0), 0.0)

    @ctx.workprec(BITS)
    def held(self, dt):
        gains = [r * (p * dt).expm1() / p for p, r in zip(self.poles, self.residues, strict=True)]
        return Modes([(pole * dt).exp() for pole in self.poles], gains, self.D, dt)

    def without_outermost(self, count):
        order = np.argsort([abs(one) if self.dt else one.real for one in map(complex, self.poles)])
        kept = order[: len(order) - count]
        return self._replace(
            poles=[self.poles[i] for i in kept], residues=[self.residues[i] for i in kept]
        )

    @ctx.workprec(BITS)
    def squared_distance(self, other):
        """The squared H2 norm of the difference; in continuous time, without the feedthroughs."""
        terms = [*zip(self.poles, self.residues, strict=True)]
        terms += [
            (pole, -residue) for pole, residue in zip(other.poles, other.residues, strict=True)
        ]
        total = sum(r * s / (1 - p * q if self.dt else -p - q) for p, r in terms for q, s in terms)
        return float((total + (self.D - other.D) ** 2 * bool(self.dt)).real)
