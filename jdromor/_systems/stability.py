"""Whether a system is stable, and by how much."""

from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray

# Closer to the boundary than this, float64 cannot tell a stable pole from a marginal one.
_RESOLUTION = 5e-14


class Poles(NamedTuple):
    values: np.ndarray
    continuous: bool

    @property
    def margin(self) -> float:
        """The distance from the outermost pole to the stability boundary; negative beyond it."""
        if self.continuous:
            return float(-self.values.real.max()) + 0.0
        return float(1 - np.abs(self.values).max())

    @property
    def stable(self) -> bool:
        scale = np.abs(self.values).max() if self.continuous else 1.0
        return bool(self.margin > _RESOLUTION * scale)

    def describe(self) -> str:
        if self.continuous:
            return f"the largest real part of a pole is {0.0 - self.margin:.6g}"
        return f"the spectral radius of A is {1 - self.margin:.15g}"


def poles_of(A: HostArray, continuous: bool) -> Poles:
    return Poles(np.linalg.eigvals(A), continuous)


def require_stable(name: str, poles: Poles) -> None:
    if poles.stable:
        return
    verdict = "unstable" if poles.margin < -1e-12 else "only marginally stable"
    needed = "below 0" if poles.continuous else "below 1"
    other = "discrete" if poles.continuous else "continuous"
    remedy = "Stabilise it, or split off its unstable and marginal poles and use the stable part"
    if Poles(poles.values, not poles.continuous).stable:
        remedy += f". It would be stable in {other} time, so check its time domain (dt) too"
    raise InputError(
        f"{name} is {verdict}: {poles.describe()}, and it must be clearly {needed}. {remedy}."
    )


def infer_sampling_period(name: str, A: HostArray, remedy: str) -> float:
    """0 or 1, if A is stable in exactly one time domain."""
    values = np.linalg.eigvals(A)
    continuous, discrete = Poles(values, True), Poles(values, False)
    if continuous.stable != discrete.stable:
        return 0.0 if continuous.stable else 1.0
    if continuous.stable:
        raise InputError(
            f"{name} does not state its time domain, and is stable both in continuous and in "
            f"discrete time. {remedy}."
        )
    raise InputError(
        f"{name} does not state its time domain, and is unstable in both, or marginal: "
        f"{continuous.describe()} and {discrete.describe()}. {remedy}. To reduce it, also pass "
        "--keep-unstable (keep_unstable=True)."
    )
