"""Unstable and marginal poles: split off, kept, and dropped if hidden."""

import control
import numpy as np
import pytest
import scipy.linalg
from plants import (
    BOUNDARY_POLES,
    chain,
    constrained,
    error_by_quadrature,
    free_beam,
    matrices,
    scrambled,
    transfer,
    two_masses,
    unstable_plant,
)
from reference import precise_maximum
from support import KINDS, needs_data, public_model, random_ball, random_system

import jdromor as jd
from jdromor._systems import splitting
from jdromor._systems.splitting import KeptPartsDiffer, classify_poles, split_unstable, stable_parts

FREQUENCIES = np.array([0.01j, 0.3j, 2.1j])


def reduce_keeping_unstable(system, ball, order):
    """The model and its bound."""
    result = jd.reduce(system, ball, order, keep_unstable=True)
    return result.model, result.bound


def modal(blocks, B=None, C=None):
    A = scipy.linalg.block_diag(*(chain(*one) for one in blocks))
    return jd.StateSpace(A, B or [1] * len(A), C or [1] * len(A), dt=0)


def disguises(system, dt):
    for one in (system, *(scrambled(system, seed) for seed in range(3))):
        yield one.discretize(dt) if dt else one


def orders(split):
    return 0 if split.kept is None else split.kept.order, splitting.live_order(split.stable)


def assert_same_response(found, expected, tolerance=1e-9):
    points = np.exp(FREQUENCIES * found.dt) if found.dt else FREQUENCIES
    found, expected = (transfer(*matrices(one), points) for one in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_bound_is_the_error(bound, M, ball):
    exact = precise_maximum((M + M.T) / 2, ball.covariance, ball.radius)
    assert exact <= bound <= exact * (1 + 2e-6)  # a certificate adds a margin of 1e-6


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(BOUNDARY_POLES)))
def test_the_bound_holds_for_the_given_plant(seed, kind, dt):
    plant, _, kept = unstable_plant(kind, seed, dt)
    plant, ball = scrambled(plant, seed), random_ball(seed)
    model, bound = reduce_keeping_unstable(plant, ball, kept + 2)
    assert model.order == kept + 2
    assert_bound_is_the_error(bound, error_by_quadrature(plant, model), ball)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["double integrator", "undamped oscillators"])
def test_the_estimate_holds_for_the_given_constrained_plant(kind, dt):
    plant, _, kept = unstable_plant(kind, 0, dt)
    (E, A, B, C), _ = constrained(plant, 0, chains=(2, 1))
    ball = random_ball(0)
    system = jd.StateSpace.from_descriptor(E, A, B, C, dt=dt)
    with pytest.warns(jd.Notice, match="singular only to rounding"):
        model, bound = reduce_keeping_unstable(system, ball, kept + 2)
    assert_bound_is_the_error(bound, error_by_quadrature((A, B, C, 0), model, E), ball)


@pytest.mark.parametrize("dt", [0, 0.5, 0.01])
@pytest.mark.parametrize("kind", BOUNDARY_POLES)
def test_the_stable_part_is_recovered(kind, dt):
    plant, stable, kept = unstable_plant(kind, 3)
    unstable = {"flutter": 2, "everything": 1}.get(kind, 0)
    for system in disguises(plant, dt):
        split, poles = split_unstable(system), classify_poles(system)
        assert orders(split) == (kept, 6)
        assert (poles.unstable.sum(), poles.marginal.sum()) == (unstable, kept - unstable)
        assert_same_response(split.stable, stable.discretize(dt) if dt else stable)


def test_a_stiff_plant_is_split_to_the_last_digits():
    """With these integers and powers of two, the change of coordinates rounds nothing."""
    T = np.array([[1.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    inverse, poles = np.round(np.linalg.inv(T)), np.array([0, -(2.0**-12), -(2.0**18)])
    plant = jd.StateSpace(T * poles @ inverse, T.sum(axis=1), inverse.sum(axis=0), dt=0)
    split = split_unstable(plant)
    assert abs(split.kept.A.item()) < 1e-20
    assert (split.kept.C @ split.kept.B).item() == pytest.approx(1, rel=1e-15)
    gain = transfer(*matrices(split.stable), [0]).item()
    assert gain == pytest.approx(2.0**12 + 2.0**-18, rel=1e-14)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stable_system_is_its_own_stable_part(kind, dt):
    for seed in range(5):
        system = random_system(seed, kind=kind, dt=dt)
        split = split_unstable(system)
        assert split.stable is system
        assert split.kept is None
        assert split.joined(system) is system


@pytest.mark.parametrize(
    ("blocks", "kept"),
    [
        ([(-1e-6, 1), (-1e6, 1)], 0),
        ([(-(10.0**power), 1) for power in range(-11, 2)], 0),
        ([(-1e-4, 2), (-1e8, 1)], 0),
        ([(0, 2), (-1e-6, 1), (-1e4, 1)], 2),
        ([(0, 1), (-1, 4), (-0.5, 1)], 1),
        ([(3, 1), (-3, 1), (0, 2)], 3),
        ([(-1e-10, 1), (-0.01, 1), (-1, 1)], 1),
    ],
)
def test_slow_poles_are_stable_and_a_leak_is_not_in_any_unit_of_time(blocks, kept):
    A, B, C, _ = matrices(modal(blocks))
    for unit in (1e-9, 1 / 60, 1, 60, 86400):
        assert orders(split_unstable(jd.StateSpace(unit * A, unit * B, C, dt=0)))[0] == kept


@pytest.mark.parametrize("dt", [1e-6, 1, 1e6])
def test_a_discrete_leak_is_kept_whatever_the_period_is_called(dt):
    turn = (1 - 1e-11) * np.exp(0.3j)
    A = scipy.linalg.block_diag(chain(turn, 1), 0.9, 0.5, 0.1)
    assert classify_poles(jd.StateSpace(A, np.ones(5), np.ones(5), dt=dt)).kept.sum() == 2


@pytest.mark.parametrize("elements", [10, 40])
def test_a_free_beam_keeps_one_rigid_motion_for_its_one_input(elements):
    with pytest.warns(jd.Notice, match="dropped 2"):
        assert orders(split_unstable(free_beam(elements)[0]))[0] == 2


@pytest.mark.filterwarnings("ignore:dropped 2")
@pytest.mark.parametrize(("elements", "dt"), [(20, 1e-3), (40, 1e-2), (60, 1e-4)])
def test_sampling_a_stiff_free_beam_leaves_its_rigid_poles_marginal(elements, dt):
    beam, flexible = (one.discretize(dt) for one in free_beam(elements))
    split = split_unstable(beam)
    assert orders(split) in [(2, beam.order - 4), (4, beam.order - 4)]
    assert jd.h2_norm(split.stable) == pytest.approx(float(jd.h2_norm(flexible)), rel=1e-5)


@pytest.mark.parametrize("dt", [0.03, 0.1, 1])
@pytest.mark.parametrize("contrast", [1e4, 1e6])
def test_sampling_a_stiff_insulated_rod_leaves_its_integrator_marginal(contrast, dt):
    links, conductances = np.diff(np.eye(60), axis=0), np.r_[[contrast] * 5, [1] * 54] * 60**2
    rod = jd.StateSpace(-links.T * conductances @ links, *np.eye(60)[[0, -1]], dt=0)
    assert classify_poles(rod.discretize(dt)).kept.sum() == 1


@pytest.mark.parametrize("poles", [[1 - 1e-6, 0.5], [1 - 1e-8, 1 - 1e-6, 0.5], [1 - 1e-8]])
def test_a_slow_discrete_pole_is_not_taken_for_a_drifted_integrator(poles):
    ones = np.ones(len(poles))
    assert not classify_poles(jd.StateSpace(np.diag(poles), ones, ones, dt=1)).kept.any()


@pytest.mark.parametrize("corner", [1e-17, -1e-17])
def test_a_double_integrator_with_rounding_errors_for_zeros(corner):
    A = scipy.linalg.block_diag([[-1e-17, 1], [corner, 0]], -1)
    assert classify_poles(jd.StateSpace(A, [0, 1, 1], [1, 0, 1], dt=0)).marginal.sum() == 2


@pytest.mark.parametrize("dt", [0, 0.1, 0.001])
def test_two_free_masses_leave_their_stretch(dt):
    stretch = jd.as_state_space(control.tf(1, [1, 0.2, 2]))
    for system in disguises(two_masses(), dt):
        with pytest.warns(jd.Notice, match="dropped 2 unstable or marginal poles"):
            split = split_unstable(system)
        assert orders(split) == (0, 2)
        assert_same_response(split.stable, stretch.discretize(dt) if dt else stretch)


def test_two_free_masses_reduce_exactly_at_order_two():
    with pytest.warns(jd.Notice, match=r"poles \(0, 0\)|exact to rounding") as notices:
        result = jd.reduce(two_masses(), jd.WassersteinBall(1, 0.5), 2, keep_unstable=True)
    assert len(notices) == 2
    assert result.bound < 1e-24
    np.testing.assert_allclose(np.poly(result.model.A), [1, 0.2, 2], rtol=1e-12)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("blocks", "B", "C", "left"),
    [
        ([(0, 3), (-1, 1)], [1, 1, 0, 1], None, (2, 1)),
        ([(0, 3), (-1, 1)], [1, 1, 0, 1], [0, 1, 1, 1], (1, 1)),
        ([(0, 1), (0, 1), (-1, 2)], None, None, (1, 2)),
        ([(1j, 2), (2, 1), (-1, 1)], [1, 1, 0, 0, 1, 1], None, (3, 1)),
        ([(1j * k, 1) for k in range(1, 11)], [1] * 18 + [0, 0], None, (18, 0)),
        ([(0, 2)], [0, 1], [0, 1], (1, 0)),
        ([(0, 2)], [1, 0], [0, 1], (0, 0)),
    ],
)
def test_hidden_parts_of_chains_are_dropped(blocks, B, C, left, dt):
    for system in disguises(modal(blocks, B, C), dt):
        with pytest.warns(jd.Notice, match="no input reaches or no output sees"):
            split = split_unstable(system)
        assert orders(split) == left
        assert len(split.dropped) == system.order - sum(left)
        if sum(left):
            assert_same_response(split.joined(split.stable), system, 1e-7)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_barely_visible_pole_is_kept(dt):
    for system in disguises(modal([(1, 1), (-1, 2)], B=[1e-9, 1, 1]), dt):
        assert orders(split_unstable(system)) == (1, 2)


def test_a_plant_without_stable_poles_keeps_its_feedthrough():
    plant = jd.StateSpace(chain(0, 2), [0, 1], [1, 0], 3, dt=0)
    split = split_unstable(plant)
    assert orders(split) == (2, 0)
    assert all(map(np.array_equal, matrices(split.joined(split.stable)), matrices(plant)))
    for part in stable_parts(plant, scrambled(plant, 0)):
        assert transfer(*matrices(part), [1j]).item() == 3


def test_parts_that_do_not_add_up_are_refused(monkeypatch):
    decouple = splitting.decouple

    def slightly_off(*arguments):
        found = decouple(*arguments)
        kept, stable = found.parts
        return found._replace(parts=[kept, stable._replace(B=stable.B.scaled(1 + 1e-6))])

    monkeypatch.setattr(splitting, "decouple", slightly_off)
    with pytest.raises(jd.InputError, match="cannot be separated from its 1 marginal pole"):
        split_unstable(scrambled(unstable_plant("integrator", 0)[0], 0))


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", BOUNDARY_POLES)
def test_a_model_is_compared_by_its_stable_part(kind, dt):
    plant = scrambled(unstable_plant(kind, 1, dt)[0], 1)
    split, small = split_unstable(plant), random_system(2, n=2, dt=dt)
    model = split.joined(small)
    assert all(map(np.array_equal, matrices(stable_parts(plant, model)[1]), matrices(small)))
    stable, rest = stable_parts(plant, scrambled(model, 2))
    assert_same_response(stable, split.stable)
    assert_same_response(rest, small)

    A, B, C, D = matrices(model)
    for other in (
        small,
        jd.StateSpace(A, B * (1 + 1e-6), C, D, dt=dt),
        jd.StateSpace(A + 1e-6 * np.eye(len(A)), B, C, D, dt=dt),
        split.joined(jd.StateSpace(2, [[1, 1]], [[1], [1]], dt=dt)),
    ):
        with pytest.raises(KeptPartsDiffer, match="the error is infinite"):
            stable_parts(plant, other)


def test_a_lone_double_integrator_is_compared_at_its_own_scale():
    plant = scrambled(modal([(0, 2)], [0, 1], [1, 0]), 0)
    with pytest.raises(KeptPartsDiffer):
        stable_parts(plant, scrambled(modal([(0, 2)], [0, 1.000001], [1, 0]), 1))


def test_a_model_from_slicot_shares_the_kept_part():
    plant, stable, _ = unstable_plant("flutter", 0)
    model = jd.as_state_space(control.balred(scrambled(plant, 0, decades=0).to_control(), 4))
    truncated = jd.as_state_space(control.balred(stable.to_control(), 2))
    assert_same_response(stable_parts(plant, model)[1], truncated)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (two_masses(), "only marginally stable, with 2 marginal poles: .* is 0 to rounding"),
        (unstable_plant("everything", 0)[0], "unstable, with 1 unstable pole and 4 marginal poles"),
    ],
)
def test_the_refusal_counts_the_poles_and_names_the_option(plant, message):
    for system in disguises(plant, 0):
        with pytest.raises(jd.InputError, match=f"{message}.*keep_unstable=True .--keep-unstable"):
            jd.reduce(system, jd.WassersteinBall(np.eye(system.n_inputs), 0.5), 2)


@needs_data
@pytest.mark.parametrize(
    ("name", "order", "poles", "best"),
    [
        ("b767.npz", 12, [0.1015 - 19.77j, 0.1015 + 19.77j], 5.6362e8),
        ("drum_boiler.npz", 5, [-1e-10], 11.959),
    ],
)
def test_public_plants(name, order, poles, best):
    plant = public_model(name)
    ball = jd.WassersteinBall(np.eye(plant.n_inputs), 0.5)
    model, bound = reduce_keeping_unstable(plant, ball, order)
    assert bound <= 1.01 * best
    outermost = np.sort_complex(np.linalg.eigvals(model.A))[-len(poles) :]
    np.testing.assert_allclose(outermost, poles, rtol=1e-6)
    assert jd.certify(plant, model, ball, keep_unstable=True) == pytest.approx(bound, rel=1e-9)
