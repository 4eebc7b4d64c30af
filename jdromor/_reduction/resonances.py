"""The notice that white noise drowns a structure's lowest resonances, as in an acceleration."""

import numpy as np
import scipy.linalg

from jdromor._certify.certifier import Certifier
from jdromor._errors import notify
from jdromor._linalg.arrays import HostArray, psd_factor, to_host
from jdromor._systems.state_space import StateSpace

# "Far above" a resonance is this many times its frequency.
_FAR_ABOVE = 30
# The share of the power below there must be under a half, or little if the model has a mode there.
_HALF, _LITTLE = 0.5, 0.1
# A mode is a resonance below this damping ratio.
_RESONANT = 0.3
_LOWEST_POLES, _KRYLOV_VECTORS = 6, 24


def note_drowned_resonances(certifier: Certifier, model: StateSpace) -> None:
    """Tell the user if, for white noise, most of the output is far above the lowest resonance."""
    full = certifier.full
    if certifier.shaping.given is not None or model.order >= full.minimal_order:
        return
    A, B = full.core.A, full.core.B @ psd_factor(certifier.typical)
    lowest = full.remember("lowest resonance", lambda: _resonance(_lowest_poles(A, full.core.B)))
    if lowest == np.inf or not B.any():
        return
    poles, corner = np.linalg.eigvals(to_host(model.A)), _FAR_ABOVE * lowest
    kept = _resonance(poles / full.shift if full.shift else (poles - 1) / (poles + 1))
    if _share_below(A, B, corner) >= (_LITTLE if kept < corner else _HALF):
        return
    hertz = (full.shift * lowest if full.shift else 2 * np.arctan(lowest) / full.dt) / (2 * np.pi)
    edge = float(f"{10 * hertz:.1g}")
    notify(
        "for white noise, most of the output's power lies far above the lowest resonance, which is "
        f"at {hertz:.3g} Hz, as it does for an acceleration. The model and its percentages are "
        "mainly about those high frequencies, so it may keep no resonance. Give the band that the "
        f"inputs have, with a filter in the ball (--band 0,{edge:g}, for example)."
    )


def _resonance(poles: np.ndarray) -> float:
    """Return the lowest frequency of any resonance among continuous poles, or infinity."""
    return float(min(abs(poles[-poles.real < _RESONANT * abs(poles)]), default=np.inf))


def _lowest_poles(A: HostArray, B: HostArray) -> np.ndarray:
    """Return (z − 1)/(z + 1) for the few poles z that are nearest to 1, by Arnoldi's method.

    A frequency θ of the discrete system is tan(θ/2) on that scale.
    """
    factors = scipy.linalg.lu_factor(np.eye(len(A)) - A)
    basis, vector = np.zeros((len(A), 0)), B @ np.cos(np.arange(B.shape[1]))
    for _ in range(min(len(A), _KRYLOV_VECTORS)):
        basis = np.linalg.qr(np.column_stack([basis, vector]))[0]
        vector = scipy.linalg.lu_solve(factors, basis[:, -1])
    values = np.linalg.eigvals(basis.T @ scipy.linalg.lu_solve(factors, basis))
    with np.errstate(divide="ignore", invalid="ignore"):
        poles = 1 / (1 - 2 * values)  # each value is 1/(1 − z)
    return poles[np.argsort(abs(poles))][:_LOWEST_POLES]


def _share_below(A: HostArray, B: HostArray, corner: float) -> float:
    """Return the share of the output's power that a low-pass filter of first order lets through.

    Its corner is at tan(θ/2) = `corner`. The system is output normal, so the autocovariance of its
    output at lag k is tr(BᵀAᵏB), and the filter weights these by a geometric series.
    """
    settled = np.linalg.solve((1 + corner) * np.eye(len(A)) - (1 - corner) * A, B)
    return float(corner * np.sum(B * (settled + A @ settled)) / np.sum(B * B))
