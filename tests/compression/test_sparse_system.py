import numpy as np
import pytest
import scipy.signal
import scipy.sparse

import jdromor as jd
from jdromor._systems.sparse import SparseSystem

A = scipy.sparse.csr_matrix([[-2, 1], [0, -3]])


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
        (lambda: SparseSystem.from_second_order(A, A, A, [1, 1]), "no output"),
        (lambda: SparseSystem.from_second_order(A, A, A, [1, 1], [1, 1], A), "Cv has 2"),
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
