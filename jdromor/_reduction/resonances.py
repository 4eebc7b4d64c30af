"""The notice that white noise drowns a structure's lowest resonances, as in an acceleration."""

import numpy as np
import scipy.linalg

from jdromor._certify.certifier import Certifier
from jdromor._errors import notify
from jdromor._linalg.arrays import HostArray, psd_factor

# "Far above" a resonance is this many times its frequency.
_FAR_ABOVE = 30
# A mode is a resonance below this damping ratio.
_RESONANT = 0.3
_LOWEST_POLES, _KRYLOV_VECTORS = 6, 24


def note_drowned_resonances(certifier: Certifier) -> None:
    """Tell the user if, for white noise, most of the output is far above the lowest resonance."""
    full = certifier.full
    if certifier.shaping.given is not None:
        return
    A, B = full.core.A, full.core.B @ psd_factor(certifier.typical)
    lowest = full.remember("lowest resonance", lambda: _lowest_resonance(A, full.core.B))
    if lowest == np.inf or not B.any() or _share_below(A, B, _FAR_ABOVE * lowest) >= 0.5:
        return
    hertz = (full.shift * lowest if full.shift else 2 * np.arctan(lowest) / full.dt) / (2 * np.pi)
    edge = float(f"{10 * hertz:.1g}")
    notify(
        "for white noise, most of the output's power lies far above the lowest resonance, which is "
        f"at {hertz:.3g} Hz, as it does for an acceleration. The model and its percentages are "
        "mainly about those high frequencies, so it may keep no resonance. Give the band that the "
        f"inputs have, with a filter in the ball (--band 0,{edge:g}, for example)."
    )


def _lowest_resonance(A: HostArray, B: HostArray) -> float:
    """Return tan(θ/2) for the angle θ of a discrete system's lowest resonance, or infinity.

    Arnoldi's method on (I − A)⁻¹ finds the few poles that are nearest to 1.
    """
    factors = scipy.linalg.lu_factor(np.eye(len(A)) - A)
    basis, vector = np.zeros((len(A), 0)), B @ np.cos(np.arange(B.shape[1]))
    for _ in range(min(len(A), _KRYLOV_VECTORS)):
        basis = np.linalg.qr(np.column_stack([basis, vector]))[0]
        vector = scipy.linalg.lu_solve(factors, basis[:, -1])
    values = np.linalg.eigvals(basis.T @ scipy.linalg.lu_solve(factors, basis))
    with np.errstate(divide="ignore", invalid="ignore"):
        poles = 1 / (1 - 2 * values)  # (z − 1)/(z + 1), for the pole z = 1 − 1/value
    poles = poles[np.argsort(abs(poles))][:_LOWEST_POLES]
    return float(min(abs(poles[-poles.real < _RESONANT * abs(poles)]), default=np.inf))


def _share_below(A: HostArray, B: HostArray, corner: float) -> float:
    """Return the share of the output's power that a low-pass filter of first order lets through.

    Its corner is at tan(θ/2) = `corner`. The system is output normal, so the autocovariance of its
    output at lag k is tr(BᵀAᵏB), and the filter weights these by a geometric series.
    """
    settled = np.linalg.solve((1 + corner) * np.eye(len(A)) - (1 - corner) * A, B)
    return float(corner * np.sum(B * (settled + A @ settled)) / np.sum(B * B))
