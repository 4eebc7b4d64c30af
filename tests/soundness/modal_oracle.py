"""Exact errors from the matrices as given, by partial fractions in 640 bits.

Nothing here calls jdromor, and the method is not one that it uses. Every system is reduced to its
poles and residues, which makes an E, a hold and an unstable part trivial. The error is then
expanded in an orthonormal basis, in which float64 keeps its digits however small the error is.
"""

import decimal
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, ctx
from reference import DIGITS, precise_maximum
from spectra import correlated_worst_case

BITS = 640
# Repeated poles are separated by a perturbation of this size, which no result can feel.
JITTER = 2.0**-220
# Not near any pole of a generated system.
PROBE = 1.37 + 0.91j


def _array(matrix):
    return np.array(matrix.tolist(), object)


def _exact(matrix):
    return acb_mat(np.atleast_2d(np.asarray(matrix, float)).tolist())


class Modal(NamedTuple):
    """D + C diag(1 / (z − poles)) B, as arrays of flint numbers."""

    poles: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def at(self, point):
        return self.D + self.C / (point - self.poles) @ self.B

    def only(self, chosen):
        return Modal(self.poles[chosen], self.B[chosen], self.C[:, chosen], self.D)


@ctx.workprec(BITS)
def modal(A, B, C, D, E=None, hold=None):
    """Of the pencil sE − A, whose infinite poles go into D. `hold` is the period of a hold."""
    n = len(A)
    E, probe = _exact(np.eye(n) if E is None else E), acb(PROBE)
    inverse = (E * probe - _exact(A)).solve(_exact(np.eye(n)), algorithm="approx")
    noise = np.random.default_rng(n + np.count_nonzero(A)).standard_normal((n, n))
    jittered = (inverse * E + _exact(noise) * JITTER).mid()
    values, vectors = jittered.eig(right=True, algorithm="approx")
    values = np.array(values, object)
    B = _array(vectors.solve(inverse * _exact(B), algorithm="approx"))
    C, finite = _array(_exact(C) * vectors), np.abs(values.astype(complex)) > 1e-25
    D = _array(_exact(D)) + C[:, ~finite] @ B[~finite]
    poles, B = probe - 1 / values[finite], B[finite] / values[finite, None]
    if hold:
        gains = np.array([(one * hold).expm1() / one for one in poles])
        poles, B = poles * gains + 1, B * gains[:, None]
    return Modal(poles, B, C[:, finite], D)


@ctx.workprec(BITS)
def stable_parts(system, model, kept, discrete):
    """Both without their `kept` least stable poles, which must nearly cancel."""
    parts = []
    for one in (system, model):
        poles = one.poles.astype(complex)
        order = np.argsort(-np.abs(poles) if discrete else -poles.real)
        dropped = (one.only(order[:kept]).at(acb(PROBE)) - one.D).astype(complex)
        parts.append((one.only(order[kept:]), dropped))
    (system, first), (model, second) = parts
    assert np.abs(first - second).max() <= 1e-7 * np.abs(first).max(), "the kept parts differ"
    return system, model


class Error:
    """The weighted difference of a system and a model, behind a filter."""

    @ctx.workprec(BITS)
    def __init__(self, system, model, discrete, shaping=None, weights=1.0):
        """With no model, this is the output itself, less any white noise that D passes."""
        white = np.full(system.B.shape[1], not discrete)
        if shaping is not None:
            white &= np.abs(shaping.D.astype(complex)).max(axis=1) > 1e-30
        silent, model = model is None, model or system.only([])._replace(D=0 * system.D)
        D, size = system.D - model.D, np.abs(system.D.astype(complex)).max() + 1e-20
        # The D of a descriptor system is not a float, so a model can only match its rounding.
        self.finite = silent or bool(np.all(np.abs(D.astype(complex)[:, white]) <= 1e-12 * size))
        rows = _array(_exact(weights)).T
        error = Modal(
            np.concatenate([system.poles, model.poles]),
            np.vstack([system.B, model.B]),
            np.hstack([system.C, -model.C]) * rows,
            D * rows,
        )
        self.discrete, self.gain = discrete, error.at(acb(int(discrete))).astype(complex).real
        error = error._replace(D=error.D * (~white).astype(int))
        if shaping is not None:
            B = [row @ shaping.at(pole) for row, pole in zip(error.B, error.poles, strict=True)]
            C = [error.at(pole) @ one for one, pole in zip(shaping.C.T, shaping.poles, strict=True)]
            poles = np.concatenate([error.poles, shaping.poles])
            outputs = np.column_stack([error.C, *C])
            error = Modal(poles, np.vstack([*B, shaping.B]), outputs, error.D @ shaping.D)
        self.poles, self.D = error.poles.astype(complex), error.D.astype(complex) * discrete
        self.finite &= bool(np.all(np.abs(self.poles) < 1 if discrete else self.poles.real < 0))
        self.coefficients = self._expanded(error) if self.finite else None

    def _expanded(self, error):
        """In the Takenaka–Malmquist basis of its own poles."""
        poles, allpass, products = error.poles, 1, []
        for pole in poles:
            mirror = pole.conjugate()
            kernel = 1 / (1 - poles * mirror) if self.discrete else -1 / (poles + mirror)
            size = 1 - pole * mirror if self.discrete else -pole - mirror
            products.append(allpass * kernel * size.real.sqrt())
            allpass = allpass * kernel * (poles - pole) * (1 if self.discrete else -1)
        residues = (error.C.T[:, :, None] * error.B[:, None]).reshape(len(poles), -1)
        found = acb_mat(np.array(products).tolist()) * acb_mat(residues.tolist())
        return _array(found).astype(complex).reshape(len(poles), *self.D.shape)

    def response(self, frequencies):
        p, z = self.poles, 1j * frequencies[:, None]
        z = np.exp(z) if self.discrete else z
        size = 1 - np.abs(p) ** 2 if self.discrete else -2 * p.real
        factors = (1 - p.conj() * z if self.discrete else z + p.conj()) / (z - p)
        basis = np.sqrt(size) / (z - p) * np.cumprod(factors, axis=1) / factors
        return self.D + np.tensordot(basis, self.coefficients, 1)

    def _parts(self):
        terms = np.concatenate([self.D[None], self.coefficients])
        return np.concatenate([terms.real, terms.imag])

    def nominal(self, covariance, mean):
        """The mean square of each output."""
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.where(values > 1e-15 * values[-1], values, 0))
        return np.sum((self._parts() @ root) ** 2, axis=(0, 2)) + (self.gain @ mean) ** 2

    def worst_case(self, covariance, radius, mean, correlated):
        if not self.finite:
            return np.inf
        offset = self.gain @ mean
        if correlated and radius > 0:
            ball = covariance, radius, offset
            return correlated_worst_case(self.response, self.poles, self.discrete, *ball)
        with decimal.localcontext(DIGITS):
            rows = np.vectorize(decimal.Decimal)(self._parts().reshape(-1, len(covariance)))
            return precise_maximum(rows.T @ rows, covariance, radius) + offset @ offset
