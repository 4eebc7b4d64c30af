"""Descriptor and second-order systems, against closed forms and their pencils' responses."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from plants import constrained, matrices, scrambler, transfer
from pymor.models.iosys import LTIModel
from support import DATA, needs_data, random_system

import jdromor as jd
from jdromor._systems import descriptor

POINTS = np.array([0.01 + 0.02j, 0.3j, 1 + 1j, 30j, 1e4j])
EXAMPLE = {"E": np.diag([1.0, 0]), "A": [[-2.0, 1], [1, -1]], "B": [[1.0], [1]], "C": [[1.0, 1]]}


def test_an_algebraic_equation_from_python_a_file_and_pymor(tmp_path):
    np.savez(tmp_path / "m.npz", **EXAMPLE, dt=0)
    for system in (
        jd.StateSpace.from_descriptor(**EXAMPLE, dt=0),
        jd.load(tmp_path / "m.npz"),
        jd.as_state_space(LTIModel.from_matrices(**{k: np.array(v) for k, v in EXAMPLE.items()})),
    ):
        A, B, C, D = matrices(system)
        assert (A.item(), (C @ B).item(), D.item()) == (-1, 4, 1)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("chains", [(1,), (1, 1, 1), (2,), (2, 2, 1), (3,), (4, 2, 1)], ids=str)
def test_any_index_in_any_coordinates(chains, dt):
    for seed in range(10):
        source = random_system(seed, n=2 + seed, dt=dt)
        pencil, added = constrained(source, seed, chains)
        system = jd.StateSpace.from_descriptor(*pencil, dt=dt)
        assert (system.order, system.dt) == (source.order, dt)
        expected = transfer(*matrices(source), POINTS) + added
        np.testing.assert_allclose(transfer(*matrices(system), POINTS), expected, rtol=1e-8)
        assert not np.any(jd.StateSpace.from_descriptor(*pencil, -added, dt=dt).D)


@pytest.mark.parametrize("chains", [(2,), (3, 1)], ids=str)
def test_an_improper_system_is_refused(chains):
    for seed in range(10):
        pencil, _ = constrained(random_system(seed, dt=0), seed, chains, proper=False)
        with pytest.raises(jd.InputError, match=rf"improper.*s\^{chains[0] - 1}"):
            jd.StateSpace.from_descriptor(*pencil, dt=0)


def test_a_stray_capacitance_is_improper_and_a_tiny_mass_is_a_pole():
    E, A = np.diag([1, 1e-18, 0, 0]), -np.eye(4)
    system = jd.StateSpace.from_descriptor(E, A, np.ones(4), np.ones(4), dt=0)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(system.A)), [-1e18, -1])
    E[2, 3] = 1e-15
    with pytest.raises(jd.InputError, match="improper"):
        jd.StateSpace.from_descriptor(E, A, np.ones(4), np.ones(4), dt=0)


@pytest.mark.parametrize("seed", range(10))
def test_a_singular_pencil_is_refused(seed):
    random = np.random.default_rng(seed)
    E, A = random.standard_normal((2, 6, 6))
    E[seed % 5 + 1 :, : seed % 5 + 2] = A[seed % 5 + 1 :, : seed % 5 + 2] = 0
    left, right = random.standard_normal((2, 6, 6)) if seed < 8 else (np.eye(6), np.eye(6))
    with pytest.raises(jd.InputError, match="singular pencil"):
        jd.StateSpace.from_descriptor(left @ E @ right, left @ A @ right, left, right, dt=0)


def test_a_wrong_elimination_that_cannot_be_verified_is_caught_by_the_response(monkeypatch):
    proper_part = descriptor._proper_part

    def slightly_off(*arguments):
        A, B, C, D = proper_part(*arguments)
        return A * (1 + 1e-7), B, C, D

    monkeypatch.setattr(descriptor, "_proper_part", slightly_off)
    pencil, _ = constrained(random_system(0, dt=0), 0, (1,))
    with pytest.raises(jd.InputError, match="different response"):
        jd.StateSpace.from_descriptor(*pencil, dt=0)


def test_masses_tied_by_a_rod_have_index_three():
    """Masses 1 and 2 move as one, on a spring of 5 and a damper of 0.3."""
    stiffness = [[5, 0, 1], [0, 0, -1], [1, -1, 0]]
    system = jd.StateSpace.from_second_order(
        np.diag([1, 2, 0]), np.diag([0, 0.3, 0]), stiffness, [1, 0, 0], Cp=[0, 1, 0]
    )
    assert (system.order, float(system.D[0, 0])) == (2, 0)
    expected = 1 / (3 * POINTS**2 + 0.3 * POINTS + 5)
    np.testing.assert_allclose(transfer(*matrices(system), POINTS).ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("E", "message"),
    [
        (np.zeros((2, 2)), "constant gain"),
        (np.eye(3), "E has shape"),
        ([[1, np.nan]] * 2, "finite"),
    ],
)
def test_other_refusals(E, message):
    with pytest.raises(jd.InputError, match=message):
        jd.StateSpace.from_descriptor(**EXAMPLE | {"E": E}, dt=0)


@needs_data
def test_the_public_circuit_is_improper():
    circuit = scipy.io.loadmat(DATA / "mna1.mat")
    E, A, B = (circuit[name] for name in "EAB")
    with pytest.raises(jd.InputError, match=r"improper.*s\^1"):
        jd.StateSpace.from_descriptor(E, A, B, B.T, dt=0)


@needs_data
def test_the_public_beam():
    beam = scipy.io.loadmat(DATA / "second_order" / "lf10.mat")
    system = jd.StateSpace.from_second_order(*(beam[name] for name in "MDKBC"))
    assert jd.h2_norm(system) == pytest.approx(0.01458850127, rel=1e-9)


def tied_chain(stiffness):
    """E, A, B and C of seven free masses on springs, two of which move together."""
    unit, zero, links = np.eye(7), np.zeros((7, 7)), np.diff(np.eye(7), axis=0)
    K, tie = stiffness * links.T @ links, unit[[1]] - unit[[5]]
    E = scipy.linalg.block_diag(unit, np.diag(np.linspace(10, 20, 7)), 0)
    A = np.block(
        [[zero, unit, 0 * tie.T], [-K, -0.3 * K / stiffness**0.5, tie.T], [0 * tie, tie, 0]]
    )
    return E, A, np.eye(15)[:, [9]], np.eye(15)[[6]]


def mixed(E, A, B, C, seed):
    random = np.random.default_rng(seed)
    left, right = (scrambler(random, len(A), condition=1) for _ in range(2))
    return left.T @ E @ right, left.T @ A @ right, left.T @ B, C @ right


@pytest.mark.filterwarnings("ignore:dropped 1")  # the tie is on velocities, so its gap is a pole
@pytest.mark.parametrize("seed", [1, 4])
def test_a_free_chain_in_mixed_coordinates_keeps_its_rigid_body_mode(seed):
    pencil, ball = tied_chain(1e4), jd.WassersteinBall(1.0, 0.5)
    physical = jd.StateSpace.from_descriptor(*pencil, dt=0)
    wanted = jd.reduce(physical, ball, order=5, keep_unstable=True, effort=0)
    system = jd.StateSpace.from_descriptor(*mixed(*pencil, seed), dt=0)
    with pytest.warns(jd.Notice, match="only an estimate"):
        found = jd.reduce(system, ball, order=5, keep_unstable=True, effort=0)
    # A rigid-body pole that was taken as stable would swell the output of the stable part.
    outputs = [one.bound / one.relative_error**2 for one in (found, wanted)]
    np.testing.assert_allclose(*outputs, rtol=1e-5)


@pytest.mark.parametrize("stiffness", [1e4, 1e6, 1e7, 1e8])
def test_a_stiff_constrained_chain_in_mixed_coordinates_is_right_or_refused(stiffness):
    (E, A, B, C), points = tied_chain(stiffness), 0.1j * stiffness**0.5 * np.array([0.3, 1])
    wanted, refusals = transfer(A, B, C, 0, points, E), []
    # Mixing changes the response by up to 5,000 ε k, and the conversion by up to 20 times that.
    allowed = 1e5 * np.finfo(float).eps * stiffness
    for seed in range(24):
        try:
            system = jd.StateSpace.from_descriptor(*mixed(E, A, B, C, seed), dt=0)
        except jd.InputError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_allclose(transfer(*matrices(system), points), wanted, rtol=allowed)
    assert all("physical coordinates" in one for one in refusals)
    assert stiffness > 1e4 or not refusals
    physical = jd.StateSpace.from_descriptor(E, A, B, C, dt=0)
    np.testing.assert_allclose(transfer(*matrices(physical), points), wanted, rtol=1e-9)
