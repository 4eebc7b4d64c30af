"""State-space forms of transfer functions.

The libraries' own conversions drop small coefficients and multiply poles out, which can give a
different system. These keep every number that they are given.
"""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._linalg.enclosure import Enclosure
from jdromor._systems.boundary import margins, on_boundary
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._types import Numbers

# Roots this near to being conjugate, or real, were meant to be: filter designs round them.
_CONJUGATE_TOLERANCE = 1e-12
# Rounding the coefficients can part a double root from its zero by about this share.
_NEARLY_CANCELLED = 1e-6
# Exact division is too slow for longer polynomials.
_LONGEST_CANCELLED = 40

_Ratio: TypeAlias = tuple[list[Fraction], list[Fraction]]


class _Block(NamedTuple):
    """A realisation whose entries are fractions and integers."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def from_polynomials(
    numerators: Iterable[Iterable[Numbers]],
    denominators: Iterable[Iterable[Numbers]],
    continuous: bool,
) -> Origin:
    """Realise a transfer matrix, whose coefficients are given by [output][input]."""
    entries = [list(map(_ratio, *row)) for row in zip(numerators, denominators, strict=True)]
    for top, bottom in itertools.chain(*entries):
        _note_hidden_instability(top, bottom, continuous)
    direct = _by_columns(entries, continuous)
    A, B, C, D = _by_columns(list(zip(*entries, strict=True)), continuous).matrices
    return _rounded(direct if direct.order <= len(A.high) else ExactSystem(A.T, C.T, B.T, D.T))


def _by_columns(entries: Sequence[Sequence[_Ratio]], continuous: bool) -> ExactSystem:
    """Realise each column; its entries with equal denominators share their states."""
    outputs, inputs = len(entries), len(entries[0])
    blocks: dict[tuple, _Block] = {}
    direct, unit = np.zeros((outputs, inputs), object), np.eye(inputs, dtype=object)
    for i, j in np.ndindex(outputs, inputs):
        top, bottom = entries[i][j]
        A, B, C, D = _companion(top, bottom)
        empty = _Block(A, B * unit[j], np.zeros((outputs, len(A)), object), direct)
        blocks.setdefault((j, *bottom), empty).C[i], direct[i, j] = C[0], D[0, 0]
    parts = (
        _scaled(one, np.linalg.eigvals(one.A.astype(float)), continuous) for one in blocks.values()
    )
    return functools.reduce(ExactSystem.beside, parts)


def from_roots(zeros: np.ndarray, poles: np.ndarray, gain: float, continuous: bool) -> Origin:
    """Realise a cascade of sections with up to two poles, each with the zeros nearest to them."""
    if np.ndim(zeros) > 1 or np.size(gain) != 1:
        raise InputError("zeros and poles must describe one input and one output; use state space.")
    _require_proper(len(zeros), len(poles))
    above, below = Counter(map(complex, zeros)), Counter(map(complex, poles))
    zeros, poles = (np.array(list(left.elements())) for left in (above - below, below - above))
    pairs, singles = _conjugate_pairs("poles", poles)
    sections = pairs + [singles[i : i + 2] for i in range(0, len(singles), 2)]
    pairs, singles = _conjugate_pairs("zeros", zeros)
    tops: list[list[complex]] = [[] for _ in sections]
    for group in (*pairs, *([one] for one in singles)):
        roomy = [i for i, top in enumerate(tops) if len(top) + len(group) <= len(sections[i])]
        tops[min((abs(sections[i][0] - group[0]), i) for i in roomy)[1]] += group

    chain = _companion([Fraction(_checks.real_array("gain", gain).item())], [Fraction(1)])
    for top, bottom in zip(tops, sections, strict=True):
        # Measured from a pole, roots that crowd together keep their digits.
        centre = Fraction(min(bottom, key=abs).real)
        A, B, C, D = _companion(_with_roots(top, centre), _with_roots(bottom, centre))
        A = A + centre * np.eye(len(A), dtype=object)
        # Later sections go on top: LAPACK finds the poles of a block upper triangle exactly.
        chain = _Block(
            np.block([[A, B @ chain.C], [np.zeros((len(chain.A), len(A)), object), chain.A]]),
            np.vstack([B @ chain.D, chain.B]),
            np.hstack([C, D @ chain.C]),
            D @ chain.D,
        )
    return _rounded(_scaled(chain, poles, continuous))


def _with_roots(roots: list[complex], centre: Fraction) -> list[Fraction]:
    """Return the monic polynomial in s − centre that has these roots, of which there are 0 to 2."""
    offsets = [centre - Fraction(root.real) for root in roots]
    if len(roots) < 2:
        return [Fraction(1), *offsets]
    product = offsets[0] * offsets[1] + Fraction(roots[0].imag) ** 2
    return [Fraction(1), offsets[0] + offsets[1], product]


def _conjugate_pairs(name: str, roots: np.ndarray) -> tuple[list[list[complex]], list[complex]]:
    """Return the complex roots two by two, and the real ones."""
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


def _ratio(numerator: Numbers, denominator: Numbers) -> _Ratio:
    """Return both polynomials without leading zeros, or a factor that divides both exactly."""
    top = list(map(Fraction, np.trim_zeros(_coefficients("numerator", numerator), "f")))
    bottom = list(map(Fraction, np.trim_zeros(_coefficients("denominator", denominator), "f")))
    if not top:
        return [Fraction(0)], [Fraction(1)]
    _require_proper(len(top) - 1, len(bottom) - 1)
    while top[-1] == bottom[-1] == 0:
        top, bottom = top[:-1], bottom[:-1]
    if len(bottom) > _LONGEST_CANCELLED:
        return top, bottom
    common, rest = bottom, top
    while rest:
        common, rest = rest, _divide(common, rest)[1]
    top, bottom = _divide(top, common)[0], _divide(bottom, common)[0]
    return [one / bottom[0] for one in top], [one / bottom[0] for one in bottom]


def _coefficients(name: str, values: Numbers) -> list[float]:
    return _checks.real_array(name, values).tolist()


def _divide(top: list[Fraction], bottom: list[Fraction]) -> _Ratio:
    """Return the quotient and the remainder of two polynomials."""
    quotient = []
    while len(top) >= len(bottom):
        quotient.append(factor := top[0] / bottom[0])
        top = [
            a - factor * b for a, b in itertools.zip_longest(top, bottom, fillvalue=Fraction(0))
        ][1:]
    return quotient, list(itertools.dropwhile(lambda one: one == 0, top))


def _note_hidden_instability(top: list[Fraction], bottom: list[Fraction], continuous: bool) -> None:
    """Tell of an unstable pole that a zero cancels only to rounding, as loop arithmetic leaves."""
    if not 1 < len(bottom) <= _LONGEST_CANCELLED:
        return
    zeros, poles = np.roots(np.array(top, float)), np.roots(np.array(bottom, float))
    for pole in poles[(margins(poles, continuous) < 0) | on_boundary(poles, poles, continuous)]:
        if np.any(np.abs(zeros - pole) <= _NEARLY_CANCELLED * abs(pole)):
            notify(
                f"the transfer function's pole at {pole:.6g} is not stable, and nearly equals a "
                "zero. If they are meant to cancel, call its minreal() first."
            )
            return


def _require_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"the transfer function has {zeros} zeros and {poles} poles, but it must be proper. "
            "Add poles that roll it off."
        )


def _companion(top: list[Fraction], bottom: list[Fraction]) -> _Block:
    """Return the controller form of top / bottom."""
    n = len(bottom) - 1
    a = np.array(bottom) / bottom[0]
    b = np.array([Fraction(0)] * (n + 1 - len(top)) + top) / bottom[0]
    A = np.eye(n, k=-1, dtype=object)
    A[:1] = -a[1:]
    return _Block(A, np.eye(n, 1, dtype=object), (b - b[0] * a)[None, 1:], b[None, :1])


def _scaled(block: _Block, poles: np.ndarray, continuous: bool) -> ExactSystem:
    """Scale states by powers of two to equal peak responses, which a chain of them lacks."""
    a, b, c, d = map(Enclosure.rational, block)
    system = ExactSystem(a, b, c, d)
    A, B, _ = system.rounded()
    poles = poles[poles != 0].astype(complex)
    speeds = np.abs(poles if continuous else np.log(poles))
    if not speeds.any():
        return system
    # Just off the boundary, so that a marginal pole is refused later, by name.
    points = (1e-3 + 1j) * np.quantile(speeds[speeds > 0], np.linspace(0, 1, 9))
    try:
        responses = [
            np.linalg.solve(point * np.eye(len(A)) - A, B)
            for point in (points if continuous else np.exp(points))
        ]
    except np.linalg.LinAlgError:
        return system
    return system.rescaled(np.ldexp(1.0, -np.frexp(np.abs(responses).max(axis=(0, 2)))[1]))


def _rounded(system: ExactSystem) -> Origin:
    if not system.order:
        raise InputError("the transfer function is a constant gain; give a system with poles.")
    return Origin.of(system)
