"""The part of a pencil's response that belongs to its slowest poles, by an ordered QZ form."""

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import Triple


def slow_part(
    E: HostArray, A: HostArray, B: HostArray, C: HostArray, order: int
) -> Triple[np.ndarray] | None:
    """Return the terms of C (sE − A)⁻¹ B for the `order` poles of least modulus.

    Returns None if those poles cannot be told from the others, or are not all finite.
    """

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
    except (ValueError, np.linalg.LinAlgError):
        return None
    return Triple(new_A, new_B, C @ right[:, slow])
