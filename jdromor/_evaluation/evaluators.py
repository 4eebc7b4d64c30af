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
from jdromor._ambiguity.ambiguity_set import AmbiguitySet, split_batch
from jdromor._ambiguity.ball import (
    Kind,
    WassersteinBall,
    checked_mean,
    checked_set,
    input_model,
    require_inputs,
    with_filter,
)
from jdromor._ambiguity.covariances import covariance_array
from jdromor._evaluation.correlated import SampledError, sampled_error, worst_of_ball
from jdromor._evaluation.mismatch import Mismatch, mismatch
from jdromor._evaluation.models import matching_model, well_conditioned
from jdromor._evaluation.prepared import Prepared, System, prepare, system_of
from jdromor._evaluation.worst_case import WorstCase, deferred
from jdromor._linalg.arrays import State, is_traced
from jdromor._linalg.chunks import flattened, in_chunks, unflattened
from jdromor._precision import standard_promotion
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Entries of covariances, below which they cost less than a second compiled program.
_WORTH_DEFERRING = 2**15


def error_matrix(system: System, model: System) -> Float[Array, "*batch inputs inputs"]:
    """Return the matrix M for which an input of covariance Q gives the mean squared error tr(MQ).

    In discrete time, M = BₑᵀWBₑ + DₑᵀDₑ, where W is the observability Gramian of the error system.

    Args:
        system: The full system.
        model: A model of it, or a stack of models.

    Returns:
        M, with the model's batch axes. Every entry is infinite for an unstable model.
    """
    return _run(_error_matrix, system, checked_model(system, model), ())


def expected_error(
    system: System, model: System, covariance: Numbers, *, mean: Numbers | None = None
) -> Float[Array, "*batch"]:
    """Return the steady-state mean squared output error for one input law.

    That is tr(MQ) + ‖(G − Ĝ)ū‖², with M from `error_matrix`, and G − Ĝ at frequency 0.

    Args:
        system: The full system.
        model: A model of it, or a stack of models.
        covariance: The input's Q. The input is independent from step to step.
        mean: The input's ū, by default zero.

    Returns:
        The error. Leading axes of the model, the covariance and the mean broadcast.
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


def worst_case(system: System, model: System, ball: AmbiguitySet) -> WorstCase:
    """Return a model's largest mean squared output error over every input law in the ball.

    This is a fast floating-point evaluation, which works under every JAX transformation. `certify`
    gives a proven bound. docs/method.md has the formulas.

    Args:
        system: The full system.
        model: A model of it, or a stack of models.
        ball: A `WassersteinBall` or another `AmbiguitySet`. Its batch axes and the model's
            broadcast.

    Returns:
        The error, and the covariance that attains it. An unstable model has infinite error, with
        the nominal covariance beside it.
    """
    model = checked_model(system, model)
    ball = conditioned_ball(ball, model)
    batch = _checks.batch_shape(model=model.batch_shape, ball=ball.batch_shape)
    arguments = prepare(system), model, batch, ball
    if math.prod(batch) * model.n_inputs**2 < _WORTH_DEFERRING or is_traced(arguments):
        return _run(_worst_case, *arguments)
    precision = jax.dtypes.canonicalize_dtype(float) == np.float64

    def covariance() -> Array:
        with jax.core.eval_context(), jax.enable_x64(precision):  # whenever it is asked for
            return _run(_worst_case, *arguments).covariance

    return deferred(_run(_worst_error, *arguments), covariance)


def conditioned_ball(ball: AmbiguitySet, like: StateSpace) -> AmbiguitySet:
    """Return the checked ball, with its filter in coordinates that the traced code can rely on."""
    ball = checked_set(ball, like)
    if isinstance(ball, WassersteinBall) and ball.filter is not None:
        return with_filter(ball, well_conditioned(ball.filter))
    return ball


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
    """Call a jitted evaluator on the prepared system, across the devices if the batch is large."""
    size = max(math.prod(batch), math.prod(model.batch_shape))
    return _batching.call_on_devices(program, size, prepare(system), model, *rest)


def _for_each_model(
    work: Callable[[Prepared, StateSpace, StateSpace | None], State],
    prepared: Prepared,
    model: StateSpace,
    shaping: StateSpace | None,
    spread: bool,
) -> State:
    """Apply `work` to each model of a stack, in chunks that fit the cache."""
    batch = model.batch_shape
    if not batch:
        return work(prepared, model, shaping)
    states = prepared.system.order + model.order
    width = model.order if work is mismatch and shaping is None else 16 * (states + 64)

    found = _batching.map_items(
        lambda shared, one: work(shared[0], one, shared[1]),
        (prepared, shaping),
        jax.tree.map(lambda matrix: flattened(matrix, batch, 2), model),
        _batching.chunk_length(states * width),
        spread=spread,
    )
    return unflattened(found, batch)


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


@standard_promotion()
def traced_worst_case(
    prepared: Prepared, model: StateSpace, ball: AmbiguitySet, *, spread: bool = False
) -> WorstCase:
    """Return `worst_case` without its checks, for use inside other traced programs."""
    correlated = input_model(ball).kind is Kind.CORRELATED
    return (_of_correlated if correlated else _of_independent)(prepared, model, ball, spread)


# A set of the user's own may hold more than arrays.
_worst_case = eqx.filter_jit(traced_worst_case)


@eqx.filter_jit
def _worst_error(
    prepared: Prepared, model: StateSpace, ball: AmbiguitySet, *, spread: bool
) -> Array:
    return traced_worst_case(prepared, model, ball, spread=spread).error


def _of_independent(
    prepared: Prepared, model: StateSpace, ball: AmbiguitySet, spread: bool
) -> WorstCase:
    _, mean, shaping = input_model(ball)
    found = _for_each_model(mismatch, prepared, model, shaping, spread)
    batch = np.broadcast_shapes(model.batch_shape, ball.batch_shape)
    items, shared = split_batch(ball, batch)
    # At M = 0 a ball gives its nominal covariance, which goes beside an infinite error.
    M = jnp.where(found.finite[..., None, None], found.matrix, 0)
    # About four matrices a ball are live at once, but a product needs enough balls to be fast.
    chunk = max(_batching.chunk_length(4 * M.shape[-1] ** 2), 128)

    def one_model(common: tuple[AmbiguitySet, Array], items: AmbiguitySet) -> tuple[Array, Array]:
        return in_chunks(functools.partial(common[0]._maxima, common[1]), items, chunk)

    def one_pair(shared: AmbiguitySet, pair: tuple) -> tuple[Array, Array]:
        errors, covariances = shared._maxima(pair[0], jax.tree.map(lambda x: x[None], pair[1]))
        return errors[0], covariances[0]

    if model.batch_shape:
        pairs = flattened(M, batch, 2), items
        flat = _batching.map_items(one_pair, shared, pairs, chunk, spread=spread)
    else:
        flat = _batching.across_devices(one_model, (shared, M), items, spread=spread)
    error, covariance = unflattened(flat, batch)
    return WorstCase(_add_mean(error, found, mean), covariance)


def _of_correlated(
    prepared: Prepared, model: StateSpace, ball: AmbiguitySet, spread: bool
) -> WorstCase:
    found = _for_each_model(sampled_error, prepared, model, input_model(ball).filter, spread)
    stack = model.batch_shape
    batch = np.broadcast_shapes(stack, ball.batch_shape)
    found = jax.tree.map(lambda leaf: flattened(leaf, stack, leaf.ndim - len(stack)), found)
    models = flattened(jnp.arange(math.prod(stack)).reshape(stack), batch, 0)

    def of_one(found: SampledError, pair: tuple) -> tuple[Array, Array]:
        own = jax.tree.map(lambda leaf: leaf[pair[0] if stack else 0], found)
        return worst_of_ball(own, pair[1], continuous=model.dt == 0)

    lanes = _batching.chunk_length(found.gains.vectors[0].size // 4)
    pairs = models, split_batch(ball, batch)[0]
    flat = _batching.map_items(of_one, found, pairs, lanes, spread=spread)
    return WorstCase(*unflattened(flat, batch))
