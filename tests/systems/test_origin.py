"""Bounds are about the matrices from before any conversion, which 100-digit arithmetic checks."""

import copy
import math
import pickle
import warnings

import control
import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
from flint import acb, acb_poly, ctx
from modes import BITS, Modes
from plants import chain, constrained, free_beam, matrices, scrambler, stiff_cantilever
from pymor.models.iosys import LTIModel, SecondOrderModel
from support import random_system

import jdromor as jd
from jdromor._systems.matrices import exact_form
from jdromor._systems.splitting import split_unstable

BALL = jd.WassersteinBall(1, 0.5)
POWER = 1.5**2  # of the worst input in that ball
M, D, K, TIP = stiff_cantilever()


def assert_true_bound(bound, truth, model, within=1e-4, floor=0.0):
    exact = POWER * truth.squared_distance(Modes.of_system(model))
    assert exact <= bound <= (1 + within) * exact + floor


def assert_certifies(system, truth, order, within=1e-4):
    """For a truncation, and for the rounded matrices, whose error is the conversion's alone."""
    model = jd.balanced_truncation(system, order)
    assert_true_bound(jd.certify(system, model, BALL), truth, model, within)
    rounded, size = plain(system), truth.squared_distance(truth._replace(poles=[], residues=[]))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the bound is true, but looser")
        assert_true_bound(jd.certify(system, rounded, BALL), truth, rounded, within, 1e-11 * size)


def plain(system):
    return jd.StateSpace(*matrices(system), dt=system.dt)


@pytest.fixture(scope="module")
def beam():
    """The system, its exact modes, and the truncation of its rounded matrices."""
    system = jd.StateSpace.from_second_order(M, D, K, TIP, TIP)
    model = jd.balanced_truncation(plain(system), 12)
    return system, Modes.of_structure(M, D, K, TIP, TIP), model


def test_a_stiff_beam_by_every_route(beam, tmp_path):
    system, truth, model = beam
    wanted = jd.certify(system, model, BALL)
    assert_true_bound(wanted, truth, model)
    assert wanted > 2 * jd.certify(plain(system), model, BALL)  # so the rounding matters

    zero, unit = np.zeros_like(M), np.eye(len(M))
    E, A = scipy.linalg.block_diag(unit, M), np.block([[zero, unit], [-K, -D]])
    B, C = np.r_[0 * TIP, TIP][:, None], np.r_[TIP, 0 * TIP][None]
    scipy.io.savemat(tmp_path / "first.mat", {"E": E, "A": A, "B": B, "C": C, "Ts": 0})
    np.savez(tmp_path / "second.npz", M=M, D=D, K=K, B=TIP[:, None], Cp=TIP[None], dt=0)
    for route in (
        jd.StateSpace.from_descriptor(E, A, B, C, dt=0),
        jd.load(tmp_path / "first.mat"),
        jd.load(tmp_path / "second.npz"),
        LTIModel.from_matrices(A, B, C, E=E),
        SecondOrderModel.from_matrices(M, D, K, TIP[:, None], TIP[None]),
        jd.SparseSystem.from_second_order(M, D, K, TIP, TIP).to_dense(),
        jd.StateSpace.from_second_order(M, D, K, unit, unit).select(-2, -2),
        jd.prepare(system),
    ):
        assert jd.certify(route, model, BALL) == pytest.approx(wanted, rel=1e-5)


def test_the_stiff_beam_is_reduced_as_it_was_given(beam):
    system, truth, _ = beam
    assert_certifies(system, truth, 12)
    assert jd.certify(system, jd.balanced_truncation(system, 12), BALL) < 8.47e-4
    assert jd.lower_bound(system, BALL, 12) < 8.47e-4
    assert truth.squared_distance(Modes.of_system(system.to_modal())) < 1e-20
    spectrum = jd.worst_spectrum(system, jd.StateSpace(-1, 0, 0, dt=0), BALL, [3.516])
    wanted = sum(complex(r) / (3.516j - complex(p)) for p, r in zip(*truth[:2], strict=True))
    assert spectrum.error_response.item() == pytest.approx(wanted, rel=1e-4)  # on the first peak


@pytest.mark.parametrize("period", [1e-4, 1])
def test_the_hold_of_the_stiff_beam(beam, period):
    system, truth, _ = beam
    assert_certifies(system.discretize(period), truth.held(period), 12)


def test_a_damping_ratio_and_an_accelerometer_on_a_stiff_beam(beam):
    system = jd.StateSpace.from_second_order(M, None, K, TIP, TIP, damping_ratio=0.02)
    assert_certifies(system, Modes.with_damping_ratio(M, K, TIP, TIP, 0.02), 12)

    small = stiff_cantilever(0.1, 3)
    poles, residues, _, _ = Modes.of_structure(*small, small[-1])
    with ctx.workprec(BITS):
        rates = [residue * pole for pole, residue in zip(poles, residues, strict=True)]
        truth = Modes(poles, [r * p for p, r in zip(poles, rates, strict=True)], sum(rates), 0.0)
    system = jd.StateSpace.from_second_order(*small, Ca=small[-1])
    assert float(system.D[0, 0]) == float(truth.D.real)
    assert_certifies(system, truth, 4)


def test_a_damping_ratio_with_a_massless_node_and_a_rigid_mode():
    """Unit masses joined by two springs of 2 in series: their stretch has ω² = 2."""
    K = 2 * np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    system = jd.StateSpace.from_second_order(
        np.diag([1, 0, 1]), None, K, [1, 0, 0], [1, 0, -1], damping_ratio=0.1
    )
    truth = Modes.with_damping_ratio([[1.0]], [[2.0]], [1.0], [1.0], 0.1)
    model = jd.StateSpace([[0, 1], [-2, -0.2 * 2**0.5]], [0, 1], [1, 0], dt=0)
    assert_true_bound(
        jd.certify(system, model, BALL, keep_unstable=True), truth, model, floor=1e-22
    )


def test_a_hold_in_modal_states_still_knows_the_given_ones(beam):
    held = beam[0].discretize(0.01)
    exact, given = exact_form(held).enclosed(), exact_form(held)
    assert given.modal is not None
    found = exact.transform @ given.B.high
    np.testing.assert_allclose(found, exact.B.high, atol=1e-6 * np.abs(found).max())


@pytest.mark.filterwarnings("ignore:dropped 2")
@pytest.mark.parametrize("period", [0, 1e-3])
def test_a_free_beam_of_many_elements_stays_certified(period):
    free, flexible = (one.discretize(period) if period else one for one in free_beam(40))
    stable, model = split_unstable(free).stable, jd.balanced_truncation(flexible, 6)
    wanted = jd.certify(flexible, model, BALL)
    assert jd.certify(stable, model, BALL) == pytest.approx(wanted, rel=1e-3)


def ill_conditioned_pencil(seed, dt, condition, unstable=False):
    random = np.random.default_rng(seed)
    poles = [0.9, 0.3 + 0.8j, -0.5, 0.1] if dt else [-0.2, -0.3 + 2j, -1, -5]
    A = scipy.linalg.block_diag(
        *(chain(one, 1) for one in poles), 1.5 if unstable else poles[0] / 2
    )
    left, right = scrambler(random, 6, condition, 0), scrambler(random, 6, 3, 2)
    return left @ right, left @ A @ right, left @ np.ones(6), np.ones(6) @ right


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("condition", [10, 1e8, 1e13])
def test_an_ill_conditioned_e_and_the_stable_part(condition, dt):
    for seed in range(3):
        E, A, B, C = ill_conditioned_pencil(seed, dt, condition)
        system = jd.StateSpace.from_descriptor(E, A, B, C, dt=dt)
        assert_certifies(system, Modes.of(A, B, C, E=E, dt=dt), 3)

        E, A, B, C = ill_conditioned_pencil(seed, dt, condition, unstable=True)
        system, truth = (
            jd.StateSpace.from_descriptor(E, A, B, C, dt=dt),
            Modes.of(A, B, C, E=E, dt=dt),
        )
        assert_certifies(split_unstable(system).stable, truth.without_outermost(1), 3)
        if not dt:
            stable = split_unstable(system.discretize(0.3)).stable
            assert_certifies(stable, truth.without_outermost(1).held(0.3), 3)


@pytest.mark.filterwarnings("ignore:order 6 is at or above", "ignore:the bound is true, but")
@pytest.mark.parametrize("order", [3, 6])
def test_a_sparse_system_on_its_way_to_keep_unstable(order):
    E, A, B, C = ill_conditioned_pencil(1, 0, 1e14, unstable=True)
    result = jd.reduce(jd.SparseSystem(A, B, C, E=E, dt=0), BALL, order, keep_unstable=True)
    truth, (a, b, c, _) = Modes.of(A, B, C, E=E), matrices(result.model)
    assert result.certified
    assert result.kept_poles == pytest.approx([max(map(complex, truth.poles), key=np.real)], 1e-14)
    stable = jd.StateSpace(a[1:, 1:], b[1:], c[:, 1:], dt=0)
    assert_true_bound(result.bound, truth.without_outermost(1), stable, floor=1e-12)


@pytest.mark.filterwarnings("ignore:order .* is at or above", "ignore:the bound is true, but")
def test_a_returned_model_is_certified_for_the_matrices_that_it_holds():
    mass, damping, stiffness, tip = stiff_cantilever(0.01, 3)
    system = jd.StateSpace.from_second_order(mass, damping + 1e-3 * stiffness, stiffness, tip, tip)
    result = jd.reduce(system, BALL, 12)
    assert jd.certify(system, plain(result.model), BALL) == result.bound < 1e-10
    start = jd.StateSpace.from_descriptor(*ill_conditioned_pencil(0, 1, 1e3), dt=1)
    for result in (jd.reduce(start, BALL, 6), jd.refine(start, start, BALL)):
        assert jd.certify(start, plain(result.model), BALL) == result.bound


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("index", [1, 2, 3])
def test_an_exactly_singular_e_in_mixed_coordinates(index, dt):
    """Small integers and powers of two mix the equations without rounding."""
    random, n = np.random.default_rng(index), 4 + index
    E1, A1 = np.diag([3.0, 7, 5, 9]), np.diag([-1.0, -2, -4, -5]) + np.eye(4, k=1)
    E = scipy.linalg.block_diag(E1, np.eye(index, k=1))
    A = scipy.linalg.block_diag(A1, 3 * np.eye(index))
    B, C = np.r_[np.ones(4), np.eye(index)[0]], np.ones(n)
    left, right = np.tril(random.integers(-2, 3, (2, n, n)), -1) + np.eye(n)
    right = right.T * 2.0 ** random.integers(-20, 20, n)
    mixed = left @ E @ right, left @ A @ right, left @ B, C @ right
    with ctx.workprec(BITS):
        truth = Modes.of(A1, B[:4], C[:4], E=E1, dt=dt)._replace(D=acb(-1) / 3)
    system = jd.StateSpace.from_descriptor(*mixed, dt=dt)
    assert float(system.D[0, 0]) == -1 / 3
    assert_certifies(system, truth, 2)


def test_an_e_that_is_singular_only_to_rounding_is_not_certified():
    source, ball = random_system(0, dt=0), jd.WassersteinBall(np.eye(2), 0.5)
    pencil, added = constrained(source, 0, (2, 1))
    system = jd.StateSpace.from_descriptor(*pencil, -added, dt=0)
    model = jd.balanced_truncation(source, 2)
    wanted = jd.certify(source, model, ball)
    for pair in ((system, model), (model, system)):
        with pytest.warns(jd.Notice, match="only an estimate.*singular only to rounding"):
            found = jd.evaluate(*pair, ball)
        assert (found.certified, found.bound) == (False, pytest.approx(wanted))
    with pytest.raises(jd.InputError, match=r"pass StateSpace\(s.A"):
        jd.certify(system.discretize(0.1), model.discretize(0.1), ball)
    with pytest.raises(jd.InputError, match="this filter"):
        jd.WassersteinBall(np.eye(2), 0.5, filter=system)
    assert jd.certify(plain(system), model, ball) == pytest.approx(wanted)


@ctx.workprec(BITS)
def modes_of_roots(zeros, poles, gain, dt):
    def residue(pole, others):
        return (
            gain * math.prod(pole - one for one in zeros) / math.prod(pole - one for one in others)
        )

    residues = [residue(pole, poles[:i] + poles[i + 1 :]) for i, pole in enumerate(poles)]
    return Modes(poles, residues, gain * (len(zeros) == len(poles)), dt)


def test_transfer_functions_whose_realisation_is_rounded():
    zeros, poles, gain = scipy.signal.cheby1(7, 1, 0.02, output="zpk")
    system = jd.as_state_space(scipy.signal.ZerosPolesGain(zeros, poles, gain, dt=1))
    truth = modes_of_roots(
        *([acb(complex(x)) for x in one] for one in (zeros, poles)), acb(gain), 1
    )
    assert_certifies(system, truth, 4)

    bottom = 3 * np.poly(poles).real  # dividing by 3 rounds, and these roots are sensitive
    with ctx.workprec(BITS):
        roots = [root.mid() for root in acb_poly(bottom[::-1].tolist()).roots(tol=1e-60)]
        truth = modes_of_roots([], roots, acb(1e-9) / 3, 1)
    for source in (control.tf([1e-9], bottom, 1), control.tf([1e-9], bottom, True)):
        assert_certifies(jd.as_state_space(source), truth, 4)
    # The same rounding in a filter, in front of a system that passes one of its inputs.
    ball = jd.WassersteinBall(np.eye(2), 0, filter=source)
    passing, nothing = (jd.StateSpace(0, [[0, 0]], 0, [[gain, 0]], dt=1) for gain in (1, 0))
    power = truth.squared_distance(Modes([], [], acb(0), 1))
    assert power <= jd.certify(passing, nothing, ball) <= (1 + 2e-6) * power


def test_an_origin_follows_its_matrices_and_no_others(beam):
    system, _, model = beam
    given, rounded = (jd.certify(one, model, BALL) for one in (system, plain(system)))
    for same in (
        pickle.loads(pickle.dumps(system)),
        copy.deepcopy(system),
        jax.tree.map(np.array, system),
        jax.jit(lambda one: one)(system),
    ):
        assert jd.certify(same, model, BALL) == given != rounded
    for edited in (
        eqx.tree_at(lambda one: one.B, system, 2 * system.B),
        eqx.tree_at(lambda one: one.A, system, system.A.at[0, 0].set(-1e-3)),
        jax.tree.map(lambda first, second: (first + 1.01 * second) / 2, system, plain(system)),
    ):
        assert jd.certify(edited, model, BALL) == jd.certify(plain(edited), model, BALL)


def test_origins_cause_no_compilation_and_do_not_split_a_tree():
    systems = [jd.StateSpace.from_descriptor(mass, -1, 1, 1, dt=0) for mass in (3, 7)]
    systems.append(jd.StateSpace(-1, 1, 1, dt=0))
    traces = []

    @jax.jit
    def pole(system):
        traces.append(None)
        return system.A[0, 0]

    assert [float(pole(one)) for one in systems] == [-1 / 3, -1 / 7, -1]
    assert len(traces) == 1
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *systems)
    assert jax.vmap(pole)(stack).tolist() == [-1 / 3, -1 / 7, -1]
    assert float(jax.grad(pole)(systems[0]).A[0, 0]) == 1
    assert jd.certify(stack[1], plain(systems[1]), BALL) < 1e-25
    held = stack.discretize(0.1)[2]
    assert_true_bound(
        jd.certify(held, plain(held), BALL), Modes.of(-1.0, 1.0, 1.0).held(0.1), held, floor=1e-26
    )


@pytest.mark.parametrize(
    ("value", "message"), [(np.full((6, 2), np.nan), "finite"), (np.ones((5, 2)), "B has shape")]
)
def test_an_edited_system_is_checked_again(value, message):
    system = random_system(0)
    for leaf in (value, jax.device_put(value)):
        with pytest.raises(jd.InputError, match=message):
            jd.h2_norm(eqx.tree_at(lambda one: one.B, system, leaf))
    edited = eqx.tree_at(lambda one: one.A, jd.StateSpace(0.5, 1, 1, dt=1), 0.6)
    assert jd.h2_norm(edited) == pytest.approx(1.25)


def test_uncoupled_modes_in_very_different_units_get_a_tight_bound():
    A = scipy.linalg.block_diag(chain(0.9 + 0.2j, 1), chain(0.5 + 0.7j, 1))
    units = np.array([1e9, 1e9, 1e-9, 1e-9])
    system = jd.StateSpace(A, units, 1 / units, dt=1)
    assert jd.certify(system, system, BALL) < 1e-24
