"""What a shaping filter does to a system: its weighted directions, and a white equivalent."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, leading_states, normal_form

# White noise of this share of the input's power keeps the spectrum's factorisation regular.
NOISE_FLOOR = 1e-13


class Colour(NamedTuple):
    """A stable discrete filter for unit white noise: the nominal input, less its mean."""

    system: Triple[np.ndarray]
    D: HostArray

    @staticmethod
    def of(shaping: tuple[Triple[np.ndarray], HostArray] | None, covariance: HostArray) -> "Colour":
        root = psd_factor(covariance)
        if shaping is None:
            idle = Triple(np.zeros((1, 1)), np.zeros((1, len(root))), np.zeros((len(root), 1)))
            return Colour(idle, root)
        (A, B, C), D = shaping
        return Colour(Triple(A, B @ root, C), D @ root)

    @property
    def covariance(self) -> HostArray:
        (A, B, C), D = self
        spread = np.hstack([C @ doubling.gramian_factor(A.T, B.T).T, D])
        return spread @ spread.T


def weighted_directions(A: HostArray, B: HostArray, colour: Colour) -> tuple[HostArray, HostArray]:
    """The principal axes of the state under this input, and their sizes (Enns, 1984)."""
    (Aw, Bw, Cw), Dw = colour
    scale = np.linalg.norm(B @ Cw) or 1.0
    series = np.block([[A, B @ Cw / scale], [np.zeros((len(Aw), len(A))), Aw]])
    factor = doubling.gramian_factor(series.T, np.vstack([B @ Dw, Bw * scale]).T)
    _, values, directions = np.linalg.svd(factor[: len(A), : len(A)])
    return directions.T, values


def white_equivalent(A: HostArray, B: HostArray, colour: Colour) -> HostArray:
    """The input matrix of the strictly causal part of GV, where VV* is the input's spectrum.

    V is anticausal, so that part of ĜV has at most the order of Ĝ. Among such factors it is the
    one with the least advance: the backward innovations, from a Kalman filter in reversed time.
    """
    (Aw, Bw, Cw), Dw = colour
    units = np.sqrt(np.diag(colour.covariance))[:, None]
    B, Cw, Dw = B * units.T, Cw / np.where(units, units, 1), Dw / np.where(units, units, 1)
    dual = normal_form(Triple(Aw.T, Cw.T, Bw.T))
    if not (alive := int(np.count_nonzero(dual.weights))):
        return B @ psd_factor(Dw @ Dw.T)
    # With an input-normal filter, the state and the input run backwards through its transpose.
    At, Ct, Bt = leading_states(dual.triple, alive)
    forward, output = np.vstack([At, Bt]), np.hstack([Ct.T, Dw])
    hidden = np.linalg.qr(forward, mode="complete")[0][:, alive:]
    H, factor = output @ forward, np.vstack([hidden[:alive], output @ hidden])
    gain, root = np.vsplit(_innovations(At, H, factor), [alive])
    columns = B @ root + A @ doubling.sylvester(A, At.T, B @ H) @ gain
    # As many inputs as the system has. To drop one only lowers the spectrum.
    columns = np.pad(columns, ((0, 0), (0, B.shape[1])))
    return (
        columns @ np.linalg.svd(columns, full_matrices=len(columns) < B.shape[1])[2][: B.shape[1]].T
    )


def _innovations(A: HostArray, H: HostArray, factor: HostArray) -> HostArray:
    """Noise into [state; output] with the same spectrum as `factor`, and the promptest effect.

    Where the Riccati equation is too ill-conditioned to be met, `factor` itself serves.
    """
    n, both = len(A), np.vstack([A, H])
    noise = factor @ factor.T + np.diag(np.r_[np.zeros(n), np.full(len(H), NOISE_FLOOR)])
    try:
        P = scipy.linalg.solve_discrete_are(
            A.T, H.T, noise[:n, :n], noise[n:, n:], s=noise[:n, n:], balanced=False
        )
        noise = noise + both @ P @ both.T
        found = np.linalg.solve(np.linalg.cholesky(noise[n:, n:]), noise[n:]).T
    except (ValueError, np.linalg.LinAlgError):
        return factor
    residual = noise[:n, :n] - P - found[:n] @ found[:n].T
    return found if np.abs(residual).max() <= NOISE_FLOOR else factor
