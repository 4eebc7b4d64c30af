"""The error of a model: for every covariance at once, at a given one, and at the worst one."""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _batching, _checks
from jdromor._ambiguity.ball import WassersteinBall, checked_mean, require_ball, require_inputs
from jdromor._ambiguity.covariances import covariance_array
from jdromor._ambiguity.maximum import maximise
from jdromor._evaluation.correlated import Survey, survey, worst_of_ball
from jdromor._evaluation.mismatch import Mismatch, mismatch
from jdromor._evaluation.models import matching_model, well_conditioned
from jdromor._evaluation.prepared import Prepared, System, prepare, system_of
from jdromor._evaluation.worst_case import WorstCase, deferred
from jdromor._linalg.arrays import State, is_traced
from jdromor._linalg.chunks import in_chunks
from jdromor._precision import standard_promotion
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Floats in the main working array of one chunk. CPUs like it in cache; accelerators like it large.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**16, 2**24
# Entries of covariances, below which they cost less than a second compiled program.
_WORTH_DEFERRING = 2**15


def error_matrix(system: System, model: System) -> Float[Array, "*batch inputs inputs"]:
    """M, such that zero-mean input of covariance Q gives the mean squared error tr(MQ).

    Every entry is infinite for an unstable model. A stack of models gives a stack of matrices.
    """
    return _run(_error_matrix, system, checked_model(system, model), ())


def expected_error(
    system: System, model: System, covariance: Numbers, *, mean: Numbers | None = None
) -> Float[Array, "*batch"]:
    """The steady-state mean squared output error for one input law: tr(MQ), plus the mean's part.

    Leading axes of the model, the covariance and the mean broadcast.
    """
    model = checked_model(system, model)
    covariance = covariance_array("covariance", covariance)
    require_inputs(covariance.shape[-1], model.n_inputs)
    mean = None if mean is None else checked_mean(mean, model.n_inputs)
    batch = _checks.batch_shape(
        model=model.batch_shape,
        covariance=covariance.shape[:-2],
        mean=() if mean is None else mean.shape[:-1],
    )
    return _run(_expected_error, system, model, batch, covariance, mean)


def worst_case(system: System, model: System, ball: WassersteinBall) -> WorstCase:
    """The exact worst case over every input law in the ball.

    Batch axes of the model and the ball broadcast. An unstable model has infinite error, with
    the nominal covariance beside it. This is a fast floating-point evaluation; `certify` gives a
    proven bound.
    """
    model = checked_model(system, model)
    ball = checked_ball(ball, model)
    batch = _checks.batch_shape(model=model.batch_shape, ball=ball.batch_shape)
    arguments = prepare(system), model, batch, ball
    if math.prod(batch) * ball.n_inputs**2 < _WORTH_DEFERRING or is_traced(arguments):
        return _run(_worst_case, *arguments)
    precision = jax.dtypes.canonicalize_dtype(float) == np.float64

    def covariance() -> Array:
        with jax.core.eval_context(), jax.enable_x64(precision):  # whenever it is asked for
            return _run(_worst_case, *arguments).covariance

    return deferred(_run(_worst_error, *arguments), covariance)


def checked_ball(ball: WassersteinBall, model: StateSpace) -> WassersteinBall:
    require_ball(ball, model)
    if ball.filter is None:
        return ball
    return eqx.tree_at(lambda one: one.filter, ball, well_conditioned(ball.filter))


def checked_model(system: System, model: System) -> StateSpace:
    like = system.system if isinstance(system, Prepared) else system_of(system)
    return well_conditioned(matching_model(like, model))


def _run(
    program: Callable[..., State],
    system: System,
    model: StateSpace,
    batch: tuple[int, ...],
    *rest: object,
) -> State:
    """Outside a transformation, a batch goes to all devices. Inside one, the caller decides."""
    arguments = (prepare(system), model, *rest)
    size = max(math.prod(batch), math.prod(model.batch_shape))
    spread = 1 < jax.device_count() <= size and not is_traced(arguments)
    return program(*(_batching.on_every_device(arguments) if spread else arguments), spread=spread)


def _chunk_length(floats_per_item: int) -> int:
    budget = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    return max(1, budget // floats_per_item)


def _flatten(array: Array, batch: tuple[int, ...], trailing: int) -> Array:
    item = array.shape[array.ndim - trailing :]
    return jnp.broadcast_to(array, (*batch, *item)).reshape(math.prod(batch), *item)


def _unflatten(tree: State, batch: tuple[int, ...]) -> State:
    return jax.tree.map(lambda leaf: leaf.reshape((*batch, *leaf.shape[1:])), tree)


def _for_each_model(
    work: Callable[[Prepared, StateSpace, StateSpace | None], State],
    prepared: Prepared,
    model: StateSpace,
    shaping: StateSpace | None,
    spread: bool,
) -> State:
    batch = model.batch_shape
    if not batch:
        return work(prepared, model, shaping)
    states = prepared.system.order + model.order
    width = model.order if work is mismatch and shaping is None else 16 * (states + 64)

    def evaluate(shared: tuple[Prepared, StateSpace | None], models: StateSpace) -> State:
        each = jax.vmap(lambda one: work(shared[0], one, shared[1]))
        return in_chunks(each, models, _chunk_length(states * width))

    flat = jax.tree.map(lambda matrix: _flatten(matrix, batch, 2), model)
    found = _batching.across_devices(evaluate, (prepared, shaping), flat, spread=spread)
    return _unflatten(found, batch)


def _add_mean(error: Array, found: Mismatch, mean: Array | None) -> Array:
    if mean is not None:
        error += jnp.sum(jnp.sum(found.gain * mean[..., None, :], axis=-1) ** 2, axis=-1)
    return jnp.where(found.finite, error, jnp.inf)


_program = functools.partial(jax.jit, static_argnames="spread")


@_program
@standard_promotion()
def _error_matrix(prepared: Prepared, model: StateSpace, *, spread: bool) -> Array:
    found = _for_each_model(mismatch, prepared, model, None, spread)
    return jnp.where(found.finite[..., None, None], found.matrix, jnp.inf)


@_program
@standard_promotion()
def _expected_error(
    prepared: Prepared, model: StateSpace, covariance: Array, mean: Array | None, *, spread: bool
) -> Array:
    found = _for_each_model(mismatch, prepared, model, None, spread)
    return _add_mean(jnp.einsum("...ij,...ij->...", found.matrix, covariance), found, mean)


@_program
@standard_promotion()
def _worst_case(
    prepared: Prepared, model: StateSpace, ball: WassersteinBall, *, spread: bool
) -> WorstCase:
    return (_of_correlated if ball.correlated else _of_independent)(prepared, model, ball, spread)


@_program
def _worst_error(
    prepared: Prepared, model: StateSpace, ball: WassersteinBall, *, spread: bool
) -> Array:
    return _worst_case(prepared, model, ball, spread=spread).error


def _of_independent(
    prepared: Prepared, model: StateSpace, ball: WassersteinBall, spread: bool
) -> WorstCase:
    found = _for_each_model(mismatch, prepared, model, ball.filter, spread)
    batch = np.broadcast_shapes(model.batch_shape, ball.batch_shape)
    radius = jnp.where(found.finite, ball.radius, 0)  # leaves the nominal covariance beside inf
    balls = _flatten(ball.covariance, batch, 2), _flatten(radius, batch, 0)
    # About four matrices a ball are live at once, but a product needs enough balls to be fast.
    chunk = max(_chunk_length(4 * found.matrix.shape[-1] ** 2), 128)

    def one_model(M: Array, balls: tuple) -> tuple[Array, Array]:
        return in_chunks(lambda part: maximise(M, *part), balls, chunk)

    def one_pair(M: Array, nominal: Array, radius: Array) -> tuple[Array, Array]:
        value, covariance = maximise(M, nominal[None], radius[None])
        return value[0], covariance[0]

    def many_models(_: None, pairs: tuple) -> tuple[Array, Array]:
        return in_chunks(lambda part: jax.vmap(one_pair)(*part), pairs, chunk)

    if model.batch_shape:
        pairs = (_flatten(found.matrix, batch, 2), *balls)
        flat = _batching.across_devices(many_models, None, pairs, spread=spread)
    else:
        flat = _batching.across_devices(one_model, found.matrix, balls, spread=spread)
    error, covariance = _unflatten(flat, batch)
    error = jnp.where(ball.radius < 0, jnp.inf, error)  # a traced radius could not be refused
    return WorstCase(_add_mean(error, found, ball.mean), covariance)


def _of_correlated(
    prepared: Prepared, model: StateSpace, ball: WassersteinBall, spread: bool
) -> WorstCase:
    found = _for_each_model(survey, prepared, model, ball.filter, spread)
    stack = model.batch_shape
    batch = np.broadcast_shapes(stack, ball.batch_shape)
    found = jax.tree.map(lambda leaf: _flatten(leaf, stack, leaf.ndim - len(stack)), found)
    balls = (
        _flatten(jnp.arange(math.prod(stack)).reshape(stack), batch, 0),
        _flatten(ball.covariance, batch, 2),
        _flatten(ball.radius, batch, 0),
        _flatten(jnp.zeros(model.n_inputs) if ball.mean is None else ball.mean, batch, 1),
    )
    chunk = _chunk_length(found.gains.vectors[0].size // 4)

    def each(found: Survey, balls: tuple[Array, ...]) -> tuple[Array, Array]:
        def one(index: Array, *ball: Array) -> tuple[Array, Array]:
            own = jax.tree.map(lambda leaf: leaf[index if stack else 0], found)
            return worst_of_ball(own, *ball, continuous=model.dt == 0)

        return in_chunks(lambda part: jax.vmap(one)(*part), balls, chunk)

    flat = _batching.across_devices(each, found, balls, spread=spread)
    return WorstCase(*_unflatten(flat, batch))
