"""Independent answers: 90-digit arithmetic, SLICOT and SDPs. Nothing here calls jdromor."""

import decimal

import control
import cvxpy as cp
import numpy as np
import scipy.linalg

DIGITS = decimal.Context(prec=90, Emin=-(10**17), Emax=10**17)


def matrices(system):
    return [np.array(getattr(system, name), float) for name in "ABCD"]


def _exact(array):
    return np.vectorize(decimal.Decimal, otypes=[object])(np.asarray(array, float))


def _eye(n):
    return _exact(np.eye(n))


def _solve(A, B, definite=False):
    """Gauss-Jordan. With `definite`, None unless A is positive definite."""
    n = len(A)
    table = np.hstack([A, B])
    for i in range(n):
        if definite and table[i, i] <= 0:
            return None
        if not definite:
            pivot = i + np.argmax(np.abs(table[i:, i]))
            table[[i, pivot]] = table[[pivot, i]]
        table[i] = table[i] / table[i, i]
        for j in set(range(n)) - {i}:
            table[j] = table[j] - table[j, i] * table[i]
    return table[:, n:]


def _error_system(system, model):
    (A, B, C, D), (a, b, c, d) = matrices(system), matrices(model)
    return scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]), D - d


def precise_mismatch(system, model):
    """M by the textbook formula, and the steady-state gain error, as Decimals."""
    with decimal.localcontext(DIGITS):
        A, B, C, D = map(_exact, _error_system(system, model))
        identity = _eye(len(A))
        gain = C @ _solve(identity - A if system.dt else -A, B) + D
        W = C.T @ C
        if not system.dt:
            inverse = _solve(identity - A, identity)
            A, W = (identity + A) @ inverse, 2 * inverse.T @ W @ inverse
        for _ in range(70):
            if np.abs(A).max() < 1e-45:
                return B.T @ W @ B + D.T @ D, gain
            W, A = W + A.T @ W @ A, A @ A
    raise AssertionError("the error system is not stable")


def precise_maximum(M, covariance, radius):
    """min over λ of the dual function, by bisection on the sign of its slope."""
    with decimal.localcontext(DIGITS):
        M = M if M.dtype == object else _exact(M)
        Q, radius = _exact(covariance), decimal.Decimal(float(radius))
        if radius == 0 or np.trace(M) <= 0:
            return float(np.trace(M @ Q))
        low, high = 0, np.trace(M) * (2 + np.trace(Q).sqrt() / radius)
        for _ in range(120):
            middle = (low + high) / 2
            S = _solve(middle * _eye(len(M)) - M, M, definite=True)
            if S is None or np.trace(S @ Q @ S) > radius**2:
                low = middle
            else:
                high = middle
        value = high * (radius**2 + np.trace(Q @ _solve(high * _eye(len(M)) - M, M)))
        # An indefinite Q can send the dual to minus infinity, and any bound would then pass.
        assert value >= np.trace(M @ Q), "the covariance is not positive semidefinite"
        return float(value)


def precise_worst_case(system, model, ball):
    M, gain = precise_mismatch(system, model)
    offset = 0.0
    if ball.mean is not None:
        with decimal.localcontext(DIGITS):
            offset = float(np.sum((gain @ _exact(ball.mean)) ** 2))
    return precise_maximum(M, ball.covariance, ball.radius) + offset


def slicot_error_matrix(system, model):
    """M from H2 norms of the error along pairs of inputs."""
    A, B, C, D = _error_system(system, model)
    axes = np.eye(B.shape[1])

    def energy(direction):
        single = control.ss(A, B @ direction[:, None], C, D @ direction[:, None], system.dt)
        return control.norm(single, 2, method="slycot", print_warning=False) ** 2

    alone = [energy(axis) for axis in axes]
    M = np.diag(alone)
    for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
        M[i, j] = M[j, i] = (energy(axes[i] + axes[j]) - alone[i] - alone[j]) / 2
    return M


def slicot_worst_case(system, model, ball):
    return precise_maximum(slicot_error_matrix(system, model), ball.covariance, ball.radius)


def sdp_maximum(M, covariance, radius):
    m = len(M)
    joint = cp.Variable((2 * m, 2 * m), PSD=True)
    Q, cross = joint[:m, :m], joint[:m, m:]
    distance = cp.trace(Q) + np.trace(covariance) - 2 * cp.trace(cross)
    problem = cp.Problem(
        cp.Maximize(cp.trace(M @ Q)), [joint[m:, m:] == covariance, distance <= radius**2]
    )
    return problem.solve(solver="CLARABEL")


def gelbrich(Q1, Q2):
    def root(Q):
        values, vectors = np.linalg.eigh(Q)
        return vectors * np.sqrt(np.maximum(values, 0))

    overlap = np.linalg.svd(root(Q1).T @ root(Q2), compute_uv=False).sum()
    return np.sqrt(max(np.trace(Q1) + np.trace(Q2) - 2 * overlap, 0))
