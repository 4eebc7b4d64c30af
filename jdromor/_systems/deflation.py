"""The part of a pencil's response that belongs to its slowest poles, by an ordered QZ form."""

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import Triple
from jdromor._systems.jitter import right_divide


def slow_part(
    E: HostArray, A: HostArray, B: HostArray, C: HostArray, states: np.ndarray
) -> Triple[np.ndarray] | None:
    """Return the terms of C (sE − A)⁻¹ B for the poles of least modulus.

    The result has one pole for each of the variables in `states`, and these are its states. In a
    triangular form, a repeated pole that rounding has scattered would pass for distinct ones.

    Returns None if those poles cannot be told from the others, or are not all finite.
    """
    order = len(states)

    def is_slow(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
        angles = np.arctan2(np.abs(numerators), np.abs(denominators))  # finite for every pole
        return np.asarray(angles <= np.sort(angles)[order - 1])

    slow, fast = slice(order), slice(order, None)
    try:
        S, T, _, _, left, right = scipy.linalg.ordqz(A, E, sort=is_slow)
        _, coupling, scale, _, failed = scipy.linalg.lapack.dtgsyl(
            S[slow, slow], S[fast, fast], S[slow, fast], T[slow, slow], T[fast, fast], T[slow, fast]
        )
        if failed or S[fast, slow].any():
            return None
        forcing = (left[:, slow].T + coupling / scale @ left[:, fast].T) @ B
        new_A, new_B = (np.linalg.solve(T[slow, slow], one) for one in (S[slow, slow], forcing))
        basis = right[states, slow]
        new_A, new_C = (right_divide(one, basis) for one in (basis @ new_A, C @ right[:, slow]))
    except (ValueError, np.linalg.LinAlgError):
        return None
    return Triple(new_A, basis @ new_B, new_C)
