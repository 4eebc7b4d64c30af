import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse
from sparse_reference import response

import jdromor as jd
from jdromor._systems.sparse import SparseSystem

A = scipy.sparse.csr_matrix([[-2, 1], [0, -3]])
S = A + A.T


def test_a_held_system_is_the_hold_of_the_dense_one():
    E = np.array([[2.0, 1], [0, 1]])
    system = SparseSystem(A, [1, 2], scipy.sparse.coo_array(np.array([1.0, 0])), 3, E=E, dt=0)
    held = system.discretize(0.1)
    assert repr(held) == "SparseSystem(states=2, inputs=1, outputs=1, discrete, dt=0.1)"
    assert system.dt == 0
    plain = np.linalg.solve(E, A.toarray()), np.linalg.solve(E, [[1], [2]]), [[1, 0]], [[3]]
    a, b, c, d, _ = scipy.signal.cont2discrete(tuple(map(np.array, plain)), 0.1)
    dense = held.to_dense()
    np.testing.assert_allclose(dense.C @ dense.A @ dense.B + dense.D, c @ a @ b + d)


def test_a_second_order_model_has_the_textbook_response():
    rng = np.random.default_rng(0)
    M, D, K, B, Cp, Cv = rng.standard_normal((6, 3, 3))
    system, s = SparseSystem.from_second_order(M, D, K, B, Cp, Cv), 0.7j
    response = system.C @ np.linalg.solve((s * system.E - system.A).toarray(), system.B.toarray())
    np.testing.assert_allclose(response, (Cp + s * Cv) @ np.linalg.solve(s * s * M + s * D + K, B))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SparseSystem(A * np.nan, [1, 1], [1, 1], dt=0), r"A\[0, 0\] is nan"),
        (lambda: SparseSystem(A * 1j, [1, 1], [1, 1], dt=0), "only real"),
        (lambda: SparseSystem(A[:1], [1, 1], [1, 1], dt=0), "square"),
        (lambda: SparseSystem(A, np.ones((3, 2)), [1, 1], dt=0), "transposed"),
        (lambda: SparseSystem(A, [1, 1], [1, 1], E=np.eye(3), dt=0), "E has shape"),
        (lambda: SparseSystem(A, [1, 1], [1, 1], dt=1).discretize(1), "already discrete"),
        (lambda: SparseSystem.from_second_order(S, S, S, [1, 1]), "no output"),
        (lambda: SparseSystem.from_second_order(S, S, S, [1, 1], [1, 1], A), "Cv has 2"),
        (
            lambda: SparseSystem(
                scipy.sparse.eye_array(10**5), np.ones(10**5), np.ones(10**5), dt=0
            ).to_dense(),
            "over the limit",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(jd.InputError, match=message):
        build()


@pytest.mark.parametrize("kind", [jd.StateSpace, SparseSystem])
@pytest.mark.parametrize("masses", [[1, 2, 3], [1, 0, 3]])
def test_a_damping_ratio_and_accelerations_give_the_modal_sum(kind, masses):
    M, K = np.diag(masses), 100 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    B, Cp, Ca, s = np.eye(3)[:, [2]], np.eye(3)[[1, 0]], np.array([[0, 0, 0], [1, 0, 2]]), 3j
    system = jd.as_state_space(kind.from_second_order(M, None, K, B, Cp, Ca=Ca, damping_ratio=0.05))
    compliances, modes = scipy.linalg.eigh(M, K)
    periods = np.sqrt(np.where(compliances > 1e-12, compliances, 0))
    states = modes / ((s * periods) ** 2 + 0.1 * s * periods + 1) @ modes.T @ B
    np.testing.assert_allclose(response(system)(s), (Cp + s * s * Ca) @ states, rtol=1e-10)


@pytest.mark.parametrize("kind", [jd.StateSpace, SparseSystem])
def test_one_triangle_of_the_stiffness_is_noticed(kind):
    K = np.triu([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])
    with pytest.warns(jd.Notice, match="stiffness.*half of a symmetric matrix"):
        kind.from_second_order(np.eye(3), np.eye(3), K, [1, 0, 0], [0, 0, 1])


def test_a_system_cannot_be_changed_even_after_pickling():
    system = pickle.loads(pickle.dumps(SparseSystem(A, [1, 2], [1, 0], dt=0).discretize(0.1)))
    assert system.held
    with pytest.raises(AttributeError):
        system.dt = 1
    for matrix in (system.A, system.D):
        with pytest.raises(ValueError, match="read-only"):
            matrix[0, 0] = 1
