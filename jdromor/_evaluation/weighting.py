"""What a shaping filter does to a system: its weighted directions, and a white equivalent."""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from jdromor._linalg import doubling
from jdromor._linalg.arrays import EPSILON, HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, leading_states, normal_form

# Shares of the input's power that a factor may give up, so that it is safely below the spectrum.
_MARGINS = (1e-13, 1e-10, 1e-7)
# Below this share of a filter's largest Hankel value, float64 cannot place a state's pole.
_WEAK_STATE = 1e-7


Filter: TypeAlias = tuple[Triple[np.ndarray], HostArray]
"""The A, B and C of a stable discrete filter, and its D."""


class ShapedNoise(NamedTuple):
    """A random input, as the stable discrete filter that makes it from unit white noise."""

    system: Triple[np.ndarray]
    D: HostArray

    @staticmethod
    def of(shaping: Filter | None, covariance: HostArray) -> "ShapedNoise":
        """Return the input that `shaping` makes from white noise of this covariance."""
        return ShapedNoise.from_factor(shaping, psd_factor(covariance))

    @staticmethod
    def from_factor(shaping: Filter | None, root: HostArray) -> "ShapedNoise":
        """Return the input that `shaping` makes from white noise of covariance root @ root.T."""
        if shaping is None:
            no_states = Triple(np.zeros((1, 1)), np.zeros((1, len(root))), np.zeros((len(root), 1)))
            return ShapedNoise(no_states, root)
        (A, B, C), D = shaping
        return ShapedNoise(Triple(A, B @ root, C), D @ root)

    @property
    def covariance(self) -> HostArray:
        """The covariance of one sample of the input."""
        (A, B, C), D = self
        factor = np.hstack([C @ doubling.gramian_factor(A.T, B.T).T, D])
        return factor @ factor.T


def weighted_directions(
    A: HostArray, B: HostArray, shaped: ShapedNoise
) -> tuple[HostArray, HostArray]:
    """Return the principal axes of the state under this input, and their sizes (Enns, 1984)."""
    (Aw, Bw, Cw), Dw = shaped
    scale = np.linalg.norm(B @ Cw) or 1.0
    series = np.block([[A, B @ Cw / scale], [np.zeros((len(Aw), len(A))), Aw]])
    factor = doubling.gramian_factor(series.T, np.vstack([B @ Dw, Bw * scale]).T)
    _, values, directions = np.linalg.svd(factor[: len(A), : len(A)])
    return directions.T, values


class AnticausalFactor(NamedTuple):
    """An anticausal V(z) = C (z⁻¹I − A)⁻¹B + D, for which VV* is at most an input's spectrum.

    The strictly causal part of ĜV has at most the order of Ĝ, so the lower bound for white noise
    applies to that of GV. The inequality must hold at every frequency and in every direction:
    a model can have any gain, and would magnify any noise that the input does not have.

    Attributes:
        system: A, B and C.
        D: The feedthrough.
        peak_gains: For each input, a bound on the largest gain from the noise to it.
        rounding: An estimate of the error in V, as a share of the size of each input.
        weak_states: How many of the filter's poles V may have failed to cancel. Each of them
            can add one to the order of the causal part of ĜV.
    """

    system: Triple[np.ndarray]
    D: HostArray
    peak_gains: HostArray
    rounding: float
    weak_states: int

    def causal_input(self, A: HostArray, B: HostArray) -> HostArray:
        """Return the input matrix of the strictly causal part of GV, where G has this A and B."""
        Av, Bv, Cv = self.system
        return B @ self.D + A @ doubling.sylvester(A, Av.T, B @ Cv) @ Bv


def anticausal_factor(shaped: ShapedNoise) -> AnticausalFactor:
    """Factor the input's spectrum by running its filter backwards in time.

    The factor with the least advance gives the best bound. It comes from a Kalman filter in
    reversed time, and is used where the spectrum is positive definite. For a singular spectrum,
    the reversed filter itself is the factor.
    """
    (Aw, Bw, Cw), Dw = shaped
    units = np.sqrt(np.diag(shaped.covariance))
    used, outputs = units > 0, np.diag(units)[:, units > 0]
    Cw, Dw = Cw[used] / units[used, None], Dw[used] / units[used, None]
    connected = doubling.gramian_factor(Aw.T, Bw.T).any(axis=0)
    connected &= doubling.gramian_factor(Aw, np.vstack([Cw, 0 * Aw[0]])).any(axis=0)
    dual = normal_form(Triple(Aw.T, Cw.T, Bw.T)) if connected.any() else None
    if dual is None or not dual.weights.any():
        static = Triple(np.zeros((1, 1)), np.zeros_like(Bw[:1]), np.zeros((len(units), 1)))
        return AnticausalFactor(static, shaped.D, units, EPSILON, int(connected.sum()))
    # With an input-normal filter, the state and the input run backwards through its transpose.
    At, Ct, Bt = leading_states(dual.triple, order := int(np.count_nonzero(dual.weights)))
    forward, output = np.vstack([At, Bt]), np.hstack([Ct.T, Dw])
    hidden = np.linalg.qr(forward, mode="complete")[0][:, order:]
    H, reversed_noise = output @ forward, np.vstack([hidden[:order], output @ hidden])
    rounding, weak_states = (2.0 ** int(doubling.decay(At).doublings) + 10 * order) * EPSILON, 0
    if (noise := _innovations(At, H, reversed_noise)) is None:
        strong = dual.weights[dual.weights > _WEAK_STATE * dual.weights[0]]
        noise, weak_states = reversed_noise, max(int(connected.sum()) - len(strong), 0)
        rounding *= strong[0] / strong[-1]
    factor = Triple(At, noise[:order], outputs @ H)
    # The squared gain of a rational function is at most its mean times a sum over its poles.
    radii = np.abs(np.linalg.eigvals(Aw))
    peaks = units * np.sqrt(1 + np.sum((1 + radii) / np.maximum(1 - radii, EPSILON)))
    return AnticausalFactor(factor, outputs @ noise[order:], peaks, rounding, weak_states)


def _innovations(A: HostArray, H: HostArray, noise: HostArray) -> HostArray | None:
    """Return the minimum-phase noise into [state; output], with a spectrum below that of `noise`.

    For any symmetric P, adding [A; H] P [A; H]ᵀ − diag(P, 0) to the noise's covariance leaves the
    output's spectrum as it is. So the answer is checked against that sum, and P need not be
    accurate. The result is None if the check fails, as it must for a singular spectrum.
    """
    n, both, covariance = len(A), np.vstack([A, H]), noise @ noise.T
    for margin in _MARGINS:
        less = covariance - margin * np.eye(len(both))
        try:
            P = scipy.linalg.solve_discrete_are(
                A.T, H.T, less[:n, :n], less[n:, n:], s=less[:n, n:], balanced=False
            )
            less = less + both @ P @ both.T
            found = np.linalg.solve(np.linalg.cholesky(less[n:, n:]), less[n:]).T
        except (ValueError, np.linalg.LinAlgError):
            return None
        residual = less - np.pad(P, (0, len(H))) - found @ found.T
        if np.linalg.norm(residual) + len(both) * EPSILON * np.linalg.norm(P, 2) <= margin / 2:
            return found
    return None


def white_equivalent(A: HostArray, B: HostArray, shaped: ShapedNoise) -> HostArray:
    """Return an input matrix of the shape of B, through which white noise mimics this input."""
    columns = np.pad(anticausal_factor(shaped).causal_input(A, B), ((0, 0), (0, B.shape[1])))
    directions = np.linalg.svd(columns, full_matrices=len(columns) < B.shape[1])[2]
    return columns @ directions[: B.shape[1]].T
