"""Models as finite-element programs and circuit simulators export them, against quadrature."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from generated_models import heat, laplacian, patches
from reference import matrices
from sparse_reference import error_matrix, response

import jdromor as jd
from jdromor import _limits
from jdromor._compression import Compression, rigid_part
from jdromor._evaluation.plants import split_off

SIDE = 6
N = SIDE**2
K = laplacian(SIDE).toarray()
M = np.eye(N) - K / K[0, 0] / 3  # a consistent mass
B, C = np.eye(N)[:, [14, 22]], np.eye(N)[[14, 27]]
FIXED = np.arange(N) < SIDE
ON, OFF = np.diag(1.0 * FIXED), np.diag(1.0 - FIXED)
BARE = np.diag(1.0 * ~np.isin(np.arange(N), [3, 8, 14, 15, 27]))  # these nodes keep no mass


def rayleigh(M, K):
    return 0.8 * M + 0.02 * K


def structure(M, K, B=B, Cp=C, **options):
    return jd.SparseSystem.from_second_order(M, rayleigh(M, K), K, B, Cp, **options)


def receptance(M, K, B=B, C=C):
    return lambda s: C @ np.linalg.solve(s * s * M + s * rayleigh(M, K) + K, B)


def assert_covers(system, transfer, proved=True, accuracy=1e-3):
    model, remainder = Compression(system).compress(accuracy)
    assert (remainder.unproved is None) == proved
    exact = error_matrix(transfer, model, (2, 50))
    assert scipy.linalg.eigvalsh(exact, remainder.energy)[-1] <= 1
    a, b, c, _ = matrices(model)
    whole = np.trace(c @ scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T) @ c.T)
    assert np.trace(remainder.energy) <= 1.01 * accuracy**2 * whole


def with_multipliers(G, beta=0.0, moved=0.0, read=0.0):
    mass = np.pad(M, (0, len(G)))
    couplings = np.block([[0 * K, G.T], [G, np.zeros((len(G),) * 2)]])
    damping = np.pad(rayleigh(M, K), (0, len(G))) + beta * couplings
    forces = np.pad(B, ((0, len(G)), (0, 0)), constant_values=moved)
    sensors = np.pad(C, ((0, 0), (0, len(G))), constant_values=read)
    stiffness = np.pad(K, (0, len(G))) + couplings
    return jd.SparseSystem.from_second_order(mass, damping, stiffness, forces, sensors)


@pytest.mark.parametrize(
    "system",
    [
        structure(OFF @ M @ OFF + ON, OFF @ K @ OFF + ON),
        structure(OFF @ M @ OFF, OFF @ K @ OFF + ON),
        structure(OFF @ M + ON, OFF @ K + ON),
        structure(M, K + 1e36 * ON),
        with_multipliers(3 * ON[FIXED]),
        with_multipliers(3 * ON[FIXED], beta=0.02),
    ],
    ids=["identity", "without mass", "rows only", "penalty", "multipliers", "damped multipliers"],
)
def test_every_kind_of_support_gives_the_eliminated_model(system):
    free = np.ix_(~FIXED, ~FIXED)
    assert_covers(system, receptance(M[free], K[free], B[~FIXED], C[:, ~FIXED]))


@pytest.mark.parametrize(
    "options", [{"beta": 0.02, "read": 1}, {"beta": 0.02, "moved": 1}, {"beta": -1}]
)
def test_a_damped_multiplier_whose_pole_matters_is_not_eliminated(options):
    with pytest.raises(jd.InputError, match="index is above 1"):
        Compression(with_multipliers(ON[FIXED], **options))


def test_the_dense_form_takes_a_huge_penalty_as_rigid_and_claims_no_proof():
    free, stiff = np.ix_(~FIXED, ~FIXED), K + 1e36 * ON
    squares, modes = scipy.linalg.eigh(K[free], M[free])
    expected = C[:, ~FIXED] @ modes / (squares + 0.4j * squares**0.5 - 4) @ modes.T @ B[~FIXED]
    dense = jd.StateSpace.from_second_order(M, None, stiff, B, C, damping_ratio=0.1)
    np.testing.assert_allclose(response(dense)(2j), expected, rtol=1e-10)
    with pytest.raises(jd.InputError, match=r"penalty supports.*taken as rigid"):
        jd.certify(
            dense, jd.StateSpace(-1, [[1, 1]], [[1], [1]], dt=0), jd.WassersteinBall(np.eye(2), 0)
        )


def test_a_penalty_that_carries_an_input_is_not_taken_as_rigid():
    stiff = K + 1e36 * ON
    dense = jd.StateSpace.from_second_order(M, rayleigh(M, stiff), stiff, 1e36 * ON[0], C)
    with pytest.raises(jd.InputError, match=r"fastest pole.*penalty supports"):
        jd.prepare(dense)


@pytest.mark.parametrize("penalty", [1e9, 1e36])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_file_with_penalties_is_loaded_in_a_form_that_has_a_proof(tmp_path, penalty, degree):
    stiff, path = K + penalty * ON, tmp_path / "model.npz"
    parts = {"M": M, "K": stiff, "damping": rayleigh(M, stiff)} if degree == 2 else {"A": -stiff}
    np.savez(path, **parts, B=B, C=C, dt=0)
    system = jd.load(path)
    assert isinstance(system, jd.StateSpace) == (penalty == 1e9)
    if penalty == 1e36:
        free, ports = np.ix_(~FIXED, ~FIXED), (B[~FIXED], C[:, ~FIXED])
        plate = response(jd.StateSpace(-K[free], *ports, dt=0))
        assert_covers(system, receptance(M[free], K[free], *ports) if degree == 2 else plate)


def test_a_constraint_between_two_unknowns_is_refused_by_its_index():
    with pytest.raises(jd.InputError, match=r"index is above 1.*Lagrange.*penalty"):
        Compression(with_multipliers(np.eye(N)[[0]] - np.eye(N)[[9]]))


@pytest.mark.parametrize("derivative", [0, 1])
@pytest.mark.parametrize("outputs", [1, 2])
def test_a_singular_mass_is_certified_with_ports_on_massless_nodes(derivative, outputs):
    sensors, transfer = C[:outputs], receptance(BARE, K, C=C[:outputs])
    system = structure(BARE, K, Cp=(1 - derivative) * sensors, Cv=derivative * sensors)
    assert_covers(system, lambda s: s**derivative * transfer(s))


def test_accelerations_are_certified_beside_displacements():
    Cp, Ca = C * [[0], [90]], C * [[1], [0]]
    position, acceleration = receptance(M, K, C=Cp), receptance(M, K, C=Ca)
    assert_covers(structure(M, K, Cp=Cp, Ca=Ca), lambda s: position(s) + s * s * acceleration(s))
    with pytest.raises(jd.InputError, match="improper"):
        Compression(structure(BARE, K, Ca=C))


@pytest.mark.parametrize("outputs", [1, 2])
def test_a_saved_structure_with_accelerations_is_certified(tmp_path, outputs):
    jd.save(tmp_path / "model.mat", structure(M, K, Cp=None, Ca=C[:outputs]))
    transfer = receptance(M, K, C=C[:outputs])
    assert_covers(jd.load(tmp_path / "model.mat", sparse=True), lambda s: s * s * transfer(s))


def test_a_gyroscopic_structure_with_a_dashpot_is_certified():
    D = rayleigh(M, K) + np.outer(B[:, 0], B[:, 0]) + 0.2 * (np.eye(N, k=1) - np.eye(N, k=-1))
    system = jd.SparseSystem.from_second_order(M, D, K, B, C, C[::-1])
    assert_covers(system, lambda s: (C + s * C[::-1]) @ np.linalg.solve(s * s * M + s * D + K, B))


def test_nodes_without_a_capacitor_are_certified_with_their_feedthrough():
    flow = 9 * (np.eye(N, k=1) - np.eye(N, k=-1))
    system = jd.SparseSystem(flow - K, B, C, np.ones((2, 2)), E=BARE, dt=0)
    assert_covers(system, response(system))
    gain = Compression(system).steady_state_gain()
    np.testing.assert_allclose(gain, response(system)(0), rtol=1e-12)


def test_a_voltage_source_is_eliminated():
    source = np.eye(N)[:, [1]]
    A = np.block([[-K, -source], [source.T, 0]])
    inputs = np.block([[B[:, :1], 0 * source], [0, -1]])
    system = jd.SparseSystem(A, inputs, np.pad(C, ((0, 0), (0, 1))), E=np.pad(BARE, (0, 1)), dt=0)
    assert_covers(system, response(system))


@pytest.mark.parametrize("seed", range(2))
def test_a_grid_with_unsymmetric_algebraic_equations_gives_a_true_estimate(seed):
    rng, half = np.random.default_rng(seed), N // 2
    couple, feed, network, turn = rng.standard_normal((4, half, half))
    stable = turn @ np.diag(-rng.uniform(2, 50, half)) @ np.linalg.inv(turn)
    A = np.block([[stable + couple @ np.linalg.solve(network, feed), couple], [feed, network]])
    system = jd.SparseSystem(A, B, C, E=np.diag(np.arange(N) < half) * 1.0, dt=0)
    assert_covers(system, response(system), proved=False)


def test_a_discrete_system_may_have_algebraic_equations():
    system = jd.SparseSystem(BARE - K / 500, B, C, E=BARE, dt=1)
    model = Compression(system).compress(1e-7).system
    for point in np.exp([0, 1j, 3j]):
        np.testing.assert_allclose(response(model)(point), response(system)(point), atol=1e-4)


@pytest.mark.parametrize("mass", [M, BARE], ids=["consistent", "singular"])
def test_a_damping_ratio_gives_a_true_estimate(mass):
    compliances, modes = scipy.linalg.eigh(mass, K)
    periods = np.sqrt(np.where(compliances > 1e-12, compliances, 0))
    system = jd.SparseSystem.from_second_order(mass, None, K, B, C, damping_ratio=0.2)
    assert_covers(
        system,
        lambda s: C @ modes / ((s * periods) ** 2 + 0.4 * s * periods + 1) @ modes.T @ B,
        proved=False,
    )


def test_a_short_chain_with_a_damping_ratio_is_not_taken_as_undamped():
    stiffness, port = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1), np.eye(8)[2]
    squares, modes = np.linalg.eigh(stiffness)
    chain = jd.SparseSystem.from_second_order(
        np.eye(8), None, stiffness, port, port, damping_ratio=0.02
    )
    model = Compression(chain).compress(1e-8).system
    for s in (0, 1j * squares[0] ** 0.5, 3j):
        expected = np.sum(modes[2] ** 2 / (s * s + 0.04 * s * squares**0.5 + squares))
        np.testing.assert_allclose(response(model)(s), expected, rtol=1e-7)


FREE = K - np.diag(K.sum(axis=1))


@pytest.mark.parametrize(
    "system",
    [
        structure(M, FREE),
        jd.SparseSystem.from_second_order(M, 0.02 * FREE, FREE, B, C[:1]),
        jd.SparseSystem(-FREE, B, C, E=M, dt=0),
        jd.SparseSystem(np.eye(N) - FREE / 500, B, C[:1], dt=1),
    ],
    ids=["damped", "drifting", "insulated", "discrete"],
)
def test_rigid_modes_are_named_or_split_off(system):
    with pytest.raises(jd.InputError, match=r"(1 rigid-body mode|pole at [01]).*keep_unstable"):
        Compression(system)
    stable = Compression(system._replace(_without_rigid_modes=True)).compress(1e-8).system
    for point in (0.3j, 2j, 20j):
        parts = response(rigid_part(system))(point) + response(stable)(point)
        np.testing.assert_allclose(parts, response(system)(point), rtol=1e-4, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*only an estimate")
def test_a_free_structure_beyond_the_dense_limit_is_reduced():
    system, ball = structure(M, FREE), jd.WassersteinBall(np.diag([1, 0.01]), 0.5)
    dense, limit = system.to_dense(), jd.set_max_states(2 * N - 1)
    try:
        result = jd.reduce(system, ball, 3, keep_unstable=True)
        again = jd.evaluate(system, result.model, ball, keep_unstable=True).bound
    finally:
        jd.set_max_states(limit)
    exact = jd.certify(dense, result.model, ball, keep_unstable=True)
    assert exact <= result.bound * (1 + 1e-5) <= 1.01 * exact
    assert again == pytest.approx(result.bound, rel=0.01)


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize(("position", "kept"), [(0, 0), (1, 2)])
def test_accelerations_of_a_free_structure_have_no_pole_at_zero(monkeypatch, position, kept):
    monkeypatch.setattr(_limits, "_max_states", 2 * N - 1)
    Cp, Ca = C * [[0], [position]], C * [[1], [1 - position]]
    system = jd.SparseSystem.from_second_order(M, 0.02 * FREE, FREE, B, Cp, Ca=Ca)
    rest, split = split_off(system, "the test")
    assert (split.kept.order if split.kept else 0) == kept
    whole = split.joined(Compression(rest).compress(1e-8).system)
    for s in (0.3j, 20j):
        expected = (Cp + s * s * Ca) @ np.linalg.solve(s * s * M + (1 + 0.02 * s) * FREE, B)
        np.testing.assert_allclose(response(whole)(s), expected, rtol=1e-5)


def test_strong_convection_keeps_a_small_proven_remainder():
    side = 25
    grid, identity = np.arange(1, side + 1) / (side + 1), scipy.sparse.eye_array(side)
    slope = (
        scipy.sparse.diags_array([-1.0, 1], offsets=[-1, 1], shape=(side, side)) * (side + 1) / 2
    )
    wind = scipy.sparse.diags_array(grid) @ slope
    A = (
        -laplacian(side)
        - scipy.sparse.kron(identity, 20 * wind)
        - scipy.sparse.kron(90 * wind, identity)
    )
    system = jd.SparseSystem(A, patches(side, [(0.2, 0.2)]), patches(side, [(0.8, 0.8)]).T, dt=0)
    assert_covers(system, response(system), accuracy=1e-6)


def test_an_extreme_scale_gives_the_result_or_an_input_error():
    plate = heat(4)
    huge = jd.SparseSystem(1e170 * plate.A, 1e170 * plate.B, plate.C, E=1e170 * plate.E, dt=0)
    assert_covers(huge, response(plate))
    with pytest.raises(jd.InputError, match="Rescale"):
        Compression(jd.SparseSystem(huge.A, plate.B, plate.C, E=huge.E, dt=0))


def test_select_keeps_the_chosen_channels_and_the_damping_ratio():
    system = jd.SparseSystem.from_second_order(M, None, K, B, C, Ca=C, damping_ratio=0.1)
    part = response(system.select([1], [1, 0]).to_dense())(3j)
    np.testing.assert_allclose(part, response(system.to_dense())(3j)[::-1, 1:], rtol=1e-8)


def power_grid(states, side):
    """Return oscillators that act on each other through an unsymmetric network of side² nodes."""
    rng, nodes = np.random.default_rng(0), side**2
    network = laplacian(side) / side**2 + scipy.sparse.eye_array(nodes, k=1) / 3
    machines = [[[0, 1], [-speed, -0.7]] for speed in rng.uniform(2, 50, states // 2)]
    taps = scipy.sparse.eye_array(nodes, format="csc")[:, rng.choice(nodes, states, replace=False)]
    A = scipy.sparse.block_array([[scipy.sparse.block_diag(machines), taps.T / 9], [taps, network]])
    E = scipy.sparse.diags_array(np.r_[rng.uniform(1, 2, states), np.zeros(nodes)])
    ports = rng.standard_normal((4, states + nodes))
    return jd.SparseSystem(A, ports[:2].T, ports[2:], E=E, dt=0)


def test_a_grid_over_the_dense_limit_is_certified_if_its_states_fit():
    system, ball = power_grid(12, 15), jd.WassersteinBall(np.eye(2), 0)
    before = jd.set_max_states(200)
    try:
        result, dense = jd.reduce(system, ball, 4, effort=0), system.to_dense()
    finally:
        jd.set_max_states(before)
    assert result.certified
    assert dense.order == 12
    np.testing.assert_allclose(response(dense)(2j), response(system)(2j), rtol=1e-11)
    exact = np.trace(error_matrix(response(system), result.model, (1, 8)))
    assert exact <= result.bound <= 1.0001 * exact


def test_a_large_system_of_a_higher_index_is_still_converted():
    source = scipy.sparse.eye_array(529, 1)
    A = scipy.sparse.block_array([[-laplacian(23), -source], [source.T, None]])
    E, port = scipy.sparse.diags_array(np.r_[np.ones(529), 0]), np.eye(530)[200]
    system = jd.SparseSystem(A, port, port, E=E, dt=0)
    np.testing.assert_allclose(response(system.to_dense())(2j), response(system)(2j), rtol=1e-9)


def test_the_overdamped_rotations_of_a_beam_do_not_swell_the_basis():
    # Hermite elements on springs. A basis with a single fast shift needs 371 vectors.
    nodes, h, said = 601, 0.1, []
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    stiffness = np.diag(30.0 * (np.arange(2 * nodes) % 12 == 0))
    for i in range(0, 2 * nodes - 2, 2):
        stiffness[i : i + 4, i : i + 4] += bending * np.outer([1, h] * 2, [1, h] * 2) / h**3
    mass, ports = np.diag(h * np.tile([1, 1e-6 * h * h], nodes)), np.eye(2 * nodes)[[6, 600]]
    damping = 0.5 * mass + 0.03 * stiffness
    system = jd.SparseSystem.from_second_order(mass, damping, stiffness, ports.T, ports)
    assert Compression(system, said.append).compress(1e-5).remainder.unproved is None
    assert int(said[-2].split()[1]) <= 300
