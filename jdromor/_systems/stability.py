"""Whether a system is stable, and by how much."""

from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray
from jdromor._systems.boundary import classify_to_rounding, margins, on_boundary

_POLES_LISTED = 6
_HIDDEN = 1e-9  # if most poles are below this share of the fastest, stiffness may be the fault
STABILISE = "Stabilise it first"
KEEP_UNSTABLE = (
    "Stabilise it, or reduce it with keep_unstable=True (--keep-unstable), which keeps those poles "
    "and bounds the error of the rest"
)


class Poles(NamedTuple):
    """The eigenvalues of A, read as the poles of a continuous or of a discrete system."""

    values: np.ndarray
    continuous: bool
    A: HostArray

    @property
    def margin(self) -> float:
        """The distance from the outermost pole to the stability boundary; negative beyond it."""
        return float(margins(self.values, self.continuous).min()) + 0.0

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the boundary, and none is on it to rounding."""
        return self.margin > 0 and not on_boundary(self.values, self.values, self.continuous).any()

    def describe(self) -> str:
        if self.continuous:
            return f"the largest real part of a pole is {0.0 - self.margin:.6g}"
        return f"the spectral radius of A is {1 - self.margin:.15g}"


def poles_of(A: HostArray, continuous: bool) -> Poles:
    return Poles(np.linalg.eigvals(A), continuous, A)


def require_stable(name: str, poles: Poles, remedy: str = STABILISE) -> None:
    """Refuse poles that are not stable, saying which are at fault and what to do."""
    if poles.stable:
        return
    found = classify_to_rounding(poles.A, poles.continuous)
    verdict, evidence = "unstable", poles.describe()
    if not found.unstable.any():  # the digits of a scattered pole would only mislead
        edge = Poles(np.array([0.0 if poles.continuous else 1.0]), poles.continuous, poles.A)
        verdict, evidence = "only marginally stable", f"{edge.describe()} to rounding"
    if found.kept.any():
        verdict += f", with {found.describe()}"
    needed = "below 0" if poles.continuous else "below 1"
    other = "discrete" if poles.continuous else "continuous"
    if poles._replace(continuous=not poles.continuous).stable:
        remedy += f". It would be stable in {other} time, so check its time domain (dt) too"
    sizes = np.abs(poles.values)
    if poles.continuous and 0 < np.median(sizes) < _HIDDEN * sizes.max():
        remedy += (
            f". But its fastest pole, of size {sizes.max():.0e}, may hide that the slow ones "
            "decay. If penalty supports cause that, remove them or use a SparseSystem (--sparse)"
        )
    raise InputError(f"{name} is {verdict}: {evidence}, and it must be clearly {needed}. {remedy}.")


def infer_sampling_period(name: str, A: HostArray, remedy: str) -> float:
    """Return a `dt` of 0 or 1, if A is stable in exactly one time domain. Refuse it otherwise."""
    values = np.linalg.eigvals(A)
    continuous, discrete = Poles(values, True, A), Poles(values, False, A)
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


def listed(poles: np.ndarray) -> str:
    """Write the outermost few poles for a message, each conjugate pair once."""
    upper = sorted(poles[poles.imag >= 0], key=lambda pole: (-pole.real, pole.imag))
    shown = [f"{one.real + 0:.6g}" + (f" ± {one.imag:.6g}i" if one.imag else "") for one in upper]
    return ", ".join(shown[:_POLES_LISTED] + ["…"] * (len(shown) > _POLES_LISTED)) or "none"
