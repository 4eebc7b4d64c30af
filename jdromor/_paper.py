"""The example of Liu, Kawano, Dou and Cao."""

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._systems.state_space import StateSpace


def paper_example() -> tuple[StateSpace, WassersteinBall]:
    """Return the example of Liu, Kawano, Dou and Cao, who reduce it to order 2.

    Returns:
        Their four-state mechanical system, and their ball, of covariance diag(0.01, 1) and radius
        √2. The paper gives no sampling period, so `dt` is 1.
    """
    A = [
        [0.82, -0.02, 0.17, 0.03],
        [-0.02, 0.82, 0.03, 0.17],
        [-0.08, -0.01, -0.01, -0.01],
        [-0.01, -0.08, -0.01, -0.02],
    ]
    B = [[0.17, 0.03], [0.03, 0.17], [0.09, 0.02], [0.02, 0.09]]
    system = StateSpace(A, B, [[1, 0, 0, 0]], dt=1)
    return system, WassersteinBall(np.diag([0.01, 1]), np.sqrt(2))
