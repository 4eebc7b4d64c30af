"""State-space forms of transfer functions.

The libraries' own conversions drop small coefficients and multiply poles out, which can give a
different system. These keep every number that they are given.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.conditioning import equilibrate
from jdromor._linalg.normal_form import Triple

_CONJUGATE_TOLERANCE = 1e-12


class _Block(NamedTuple):
    A: HostArray
    B: HostArray
    C: HostArray
    D: HostArray


def from_polynomials(numerators: Sequence, denominators: Sequence) -> dict[str, HostArray]:
    """From coefficients by [output][input]. A column's equal denominators share their states."""
    outputs, inputs = len(numerators), len(numerators[0])
    blocks: list[_Block] = []
    for j in range(inputs):
        shared: dict[bytes, _Block] = {}
        for i in range(outputs):
            top, bottom = _ratio(numerators[i][j], denominators[i][j])
            A, B, C, D = _companion(top, bottom)
            empty = np.zeros((outputs, len(A))), np.zeros((outputs, inputs))
            block = shared.setdefault(bottom.tobytes(), _Block(A, B * np.eye(inputs)[j], *empty))
            block.C[i], block.D[i, j] = C[0], D[0, 0]
        blocks += shared.values()
    As, Bs, Cs, Ds = zip(*blocks, strict=True)
    return _scaled(
        _Block(scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), np.sum(Ds, axis=0))
    )


def from_roots(zeros: Any, poles: Any, gain: Any) -> dict[str, HostArray]:
    """A cascade of sections with up to two poles, each with the zeros nearest to them."""
    if np.ndim(zeros) > 1 or np.size(gain) != 1:
        raise InputError("zeros and poles must describe one input and one output; use state space.")
    _require_proper(len(zeros), len(poles))
    pairs, singles = _conjugate_pairs("poles", poles)
    sections = pairs + [singles[i : i + 2] for i in range(0, len(singles), 2)]
    pairs, singles = _conjugate_pairs("zeros", zeros)
    tops: list[list[complex]] = [[] for _ in sections]
    for group in (*pairs, *([one] for one in singles)):
        roomy = [i for i, top in enumerate(tops) if len(top) + len(group) <= len(sections[i])]
        tops[min((abs(sections[i][0] - group[0]), i) for i in roomy)[1]] += group

    chain = _companion(_checks.real_array("gain", gain).ravel(), np.ones(1))
    for top, bottom in zip(tops, sections, strict=True):
        # Measured from a pole, roots that crowd together keep their digits.
        centre = min(bottom, key=abs).real
        shifted = (np.atleast_1d(np.poly(np.array(roots) - centre)).real for roots in (top, bottom))
        A, B, C, D = _companion(*shifted)
        A = A + centre * np.eye(len(A))
        chain = _Block(
            np.block([[chain.A, np.zeros((len(chain.A), len(A)))], [B @ chain.C, A]]),
            np.vstack([chain.B, B @ chain.D]),
            np.hstack([D @ chain.C, C]),
            D @ chain.D,
        )
    return _scaled(chain)


def _conjugate_pairs(name: str, roots: Any) -> tuple[list[list[complex]], list[complex]]:
    """The complex roots two by two, and the real ones."""
    roots = np.asarray(roots, complex)
    _checks.real_array(name, np.abs(roots))
    real = np.abs(roots.imag) <= _CONJUGATE_TOLERANCE * np.abs(roots)
    waiting, pairs = list(roots[~real]), []
    while waiting:
        root = waiting.pop()
        distances = np.abs(np.conj(waiting) - root)
        if not waiting or distances.min() > _CONJUGATE_TOLERANCE * abs(root):
            raise InputError(
                f"the {name} include {root:g} without its conjugate. Only real systems are "
                "supported: add the conjugate."
            )
        del waiting[distances.argmin()]
        pairs.append([complex(root.real, abs(root.imag)), complex(root.real, -abs(root.imag))])
    return pairs, sorted(roots[real].real)


def _ratio(numerator: Any, denominator: Any) -> tuple[HostArray, HostArray]:
    """Without leading zeros, or a power of the variable that divides both."""
    top = np.trim_zeros(_checks.real_array("numerator", numerator), "f")
    bottom = np.trim_zeros(_checks.real_array("denominator", denominator), "f")
    if not len(top):
        return np.zeros(1), np.ones(1)
    _require_proper(len(top) - 1, len(bottom) - 1)
    while top[-1] == bottom[-1] == 0:
        top, bottom = top[:-1], bottom[:-1]
    return top, bottom


def _require_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"the transfer function has {zeros} zeros and {poles} poles, but it must be proper. "
            "Add poles that roll it off."
        )


def _companion(top: HostArray, bottom: HostArray) -> _Block:
    """The controller form, with each entry rounded once."""
    n, leading = len(bottom) - 1, Fraction(bottom[0])
    a = [Fraction(one) / leading for one in bottom]
    b = [Fraction(one) / leading for one in np.pad(top, (n + 1 - len(top), 0))]
    A = np.eye(n, k=-1)
    A[:1] = [-float(one) for one in a[1:]]
    C = [float(b[k] - b[0] * a[k]) for k in range(1, n + 1)]
    return _Block(A, np.eye(n, 1), np.array([C]), np.array([[float(b[0])]]))


def _scaled(block: _Block) -> dict[str, HostArray]:
    if not len(block.A):
        raise InputError("the transfer function is a constant gain; give a system with poles.")
    return equilibrate(Triple(*block[:3])).rounded()._asdict() | {"D": block.D}
