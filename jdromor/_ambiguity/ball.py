"""The Wasserstein ball, its kinds, and the checks on a ball that meets a system."""

from __future__ import annotations

import enum
import weakref
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._ambiguity import autoregression, estimation
from jdromor._ambiguity.ambiguity_set import AmbiguitySet, Set, split_batch
from jdromor._ambiguity.covariance_set import typical_covariance
from jdromor._ambiguity.covariances import covariance_array
from jdromor._ambiguity.filters import UnpacedFilter, checked_filter, require_fitting
from jdromor._ambiguity.maximum import maximise
from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, is_traced, known_value, to_device
from jdromor._linalg.chunks import unflattened
from jdromor._systems.foreign import SystemLike
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Covariances that have been checked, by their id. JAX's arrays cannot change, so a large batch need
# not be checked at every call, while one that was put into a ball by `eqx.tree_at` is.
_CHECKED: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()


class WassersteinBall(AmbiguitySet):
    """The inputs u = mean + filter(w), for every w within `radius` of white noise N(0, covariance).

    Distance is the 2-Wasserstein distance, so `radius` has the units of w. For a continuous system,
    `covariance` is an intensity. Leading axes of the covariance, the radius and the mean are batch
    axes, and broadcast against each other. `balls[k]` is one ball of a batch.

    Args:
        covariance: The covariance of the nominal w.
        radius: How far w may be from the nominal.
        mean: A constant that is added to the input.
        filter: One stable system that shapes w into the input. By default the input is w. A
            filter with one input and one output acts on every input.
        correlated: If False, w is independent from step to step. If True, it is the nominal noise
            plus any signal whose RMS size is at most `radius`: a bias, a drift or a tone.
    """

    covariance: Float[Array, "*#batch noises noises"]
    radius: Float[Array, "*#batch"]
    mean: Float[Array, "*#batch inputs"] | None
    filter: StateSpace | None
    correlated: bool = eqx.field(static=True)

    def __init__(
        self,
        covariance: Numbers,
        radius: Numbers,
        *,
        mean: Numbers | None = None,
        filter: SystemLike | None = None,
        correlated: bool = False,
    ) -> None:
        covariance = covariance_array("covariance", covariance)
        radius = _checked_radius(radius)
        self.correlated = _checks.flag("correlated", correlated)
        self.filter = None if filter is None else checked_filter(filter, covariance.shape[-1])
        inputs = covariance.shape[-1] if self.filter is None else self.filter.n_outputs
        if mean is not None:
            mean = checked_mean(mean, inputs)
        self.covariance, self.radius, self.mean = jax.tree.map(
            _on_device, (covariance, radius, mean)
        )
        _CHECKED[id(self.covariance)] = self.covariance
        self.batch_shape  # noqa: B018 (refuses axes that do not broadcast)

    @classmethod
    def from_samples(
        cls, samples: Numbers, confidence: float = 0.95, *, seed: int = 0, correlated: bool = False
    ) -> WassersteinBall:
        """Estimate a ball from a log of the inputs.

        By default the rows are taken as independent. The ball has the log's mean and covariance,
        and a bootstrap radius that holds the true covariance with about the given confidence. A
        `Notice` is issued if the log is correlated in time, which voids that ball's guarantee.

        With `correlated=True` a filter is fitted to the log, and the ball is a correlated one. Its
        radius covers the error of the fit with about the given confidence, and the change between
        the log's quarters. The filter takes the period of the discrete system that it meets. A
        `Notice` tells of a trend, a tone, or columns that are constant or collinear.

        Args:
            samples: The log, of shape (time, inputs).
            confidence: The probability that the radius aims for, between 0 and 1.
            seed: The seed of the bootstrap. The same seed gives the same ball.
            correlated: Whether to fit a filter, which is a vector autoregression.

        Returns:
            One ball, whose mean is the log's.
        """
        confidence = _checks.fraction("confidence", confidence, "0.95")
        random = np.random.default_rng(_checks.whole_number("seed", seed, 0))
        log = estimation.checked_log(samples)
        if _checks.flag("correlated", correlated):
            mean, (A, B, C, D), radius = autoregression.estimate(log, confidence, random)
            fitted = UnpacedFilter(A, B, C, D)
            return cls(np.eye(fitted.n_inputs), radius, mean=mean, filter=fitted, correlated=True)
        mean, covariance, radius = estimation.estimate(log, confidence, random)
        return cls(covariance, radius, mean=mean)

    @property
    def n_inputs(self) -> int:
        """The number of inputs of the system, which are the filter's outputs if there is one."""
        return self.covariance.shape[-1] if self.filter is None else self.filter.n_outputs

    def worst_error(self, M: Float[Array, "noises noises"]) -> Float[Array, "*batch"]:
        """Return the largest tr(MQ) over the covariances Q in the ball.

        The mean is not used. A correlated ball is refused, since no M describes it.

        Args:
            M: A positive semidefinite matrix, such as `error_matrix` gives. With a filter, it is
                for the filter's input.

        Returns:
            For each ball, the least λρ² + λ tr(Q̄M(λI − M)⁻¹) over the λ above M's eigenvalues,
            where Q̄ is the covariance and ρ the radius.
        """
        if self.correlated:
            raise InputError(
                "the worst case of a correlated ball depends on the error's whole frequency "
                "response, and not on one matrix. Use worst_case(system, model, ball)."
            )
        items, shared = split_batch(self, batch := self.batch_shape)
        return unflattened(shared._maxima(jnp.asarray(M), items)[0], batch)

    def _maxima(self, M: Array, items: Self) -> tuple[Array, Array]:
        """Return the worst errors and covariances of the `items`, from one eigendecomposition."""
        errors, covariances = maximise(M, items.covariance, items.radius)
        return jnp.where(items.radius < 0, jnp.inf, errors), covariances  # if it was traced

    def _layout(self) -> tuple[tuple[int, ...], list[int | None]]:
        batch = _checks.batch_shape(
            covariance=self.covariance.shape[:-2],
            radius=np.shape(self.radius),
            mean=() if self.mean is None else self.mean.shape[:-1],
        )
        own: list[int | None] = [2, 0] if self.mean is None else [2, 0, 1]
        return batch, own + [None] * len(jax.tree.leaves(self.filter))

    def _typical(self, shift: AnyArray | float | None) -> AnyArray:
        # In continuous time a correlated signal is spread over a band of about the shift's width.
        band = shift if self.correlated and shift is not None else 1.0
        return typical_covariance(self.covariance, self.radius / band**0.5)

    def __repr__(self) -> str:
        def show(array: Array) -> str:
            if not hasattr(array, "shape"):
                return repr(array)
            if is_traced(array) or array.size > 16:
                return f"<shape {array.shape}>"
            text = np.array2string(
                np.asarray(array), separator=", ", formatter={"all": "{:.4g}".format}
            )
            return " ".join(text.split())

        parts = [f"covariance={show(self.covariance)}", f"radius={show(self.radius)}"]
        parts += [] if self.mean is None else [f"mean={show(self.mean)}"]
        parts += [] if self.filter is None else [f"filter={self.filter!r}"]
        return f"WassersteinBall({', '.join(parts + ['correlated=True'] * self.correlated)})"


class Kind(enum.Enum):
    """The kinds of input. Each has its own evaluator, objective and proof."""

    WHITE = "independent from step to step, as in the paper"
    FILTERED = "independent noise behind a filter"
    CORRELATED = "noise plus any signal of a given size, perhaps behind a filter"


class InputModel(NamedTuple):
    """How the noise of an ambiguity set becomes the system's input."""

    kind: Kind
    mean: Array | None = None
    filter: StateSpace | None = None


def input_model(ball: AmbiguitySet) -> InputModel:
    """Decide the kind of an ambiguity set. No other place does."""
    if not isinstance(ball, WassersteinBall):
        return InputModel(Kind.WHITE)
    independent = Kind.WHITE if ball.filter is None else Kind.FILTERED
    return InputModel(Kind.CORRELATED if ball.correlated else independent, ball.mean, ball.filter)


def is_white(ball: AmbiguitySet) -> bool:
    """Return whether the inputs are independent from step to step, with no filter."""
    return input_model(ball).kind is Kind.WHITE


def free_feedthrough(ball: WassersteinBall, continuous: bool) -> AnyArray:
    """Return 1 for each input whose column of D̂ can gain by differing from the system's, else 0.

    With white noise the system's own column is the best. In continuous time, any other would let
    white noise through to the output.
    """
    if is_white(ball) or (continuous and ball.filter is None):
        return np.zeros(ball.n_inputs)
    if continuous and ball.filter is not None:
        return 1.0 - ball.filter.D.any(axis=1)
    return np.ones(ball.n_inputs)


def with_filter(ball: WassersteinBall, shaping: StateSpace | None) -> WassersteinBall:
    return eqx.tree_at(lambda one: one.filter, ball, shaping, is_leaf=lambda leaf: leaf is None)


def with_radius(ball: WassersteinBall, radius: Numbers) -> WassersteinBall:
    return WassersteinBall(
        ball.covariance, radius, mean=ball.mean, filter=ball.filter, correlated=ball.correlated
    )


def checked_mean(mean: Numbers, inputs: int) -> AnyArray:
    mean = _checks.real_array("mean", mean)
    if mean.ndim == 0:
        mean = mean.reshape(1)
    if mean.shape[-1] != inputs:
        raise InputError(
            f"mean has shape {mean.shape}, but there are {inputs} inputs; give one mean for each "
            "input."
        )
    return mean


def _on_device(array: AnyArray) -> Array:
    return array if isinstance(array, jax.Array) else to_device(array)


def _checked_radius(radius: Numbers) -> AnyArray:
    radius = _checks.real_array("radius", radius)
    if (known := known_value(radius)) is not None and (known < 0).any():
        raise InputError(
            f"radius is negative ({known.min():g}); give a distance of at least 0. "
            "A radius of 0 means that the covariance is known exactly."
        )
    return radius


def checked_set(ball: Set, system: StateSpace | SparseSystem) -> Set:
    """Return an ambiguity set that fits the system, with its numbers as arrays.

    The values are checked again, because JAX and Equinox build sets without their constructors.
    """
    if not isinstance(ball, AmbiguitySet):
        raise InputError(
            f"ball is a {type(ball).__name__}; pass jdromor.WassersteinBall(covariance, radius)."
        )
    if not isinstance(ball, WassersteinBall):
        numbers = float | np.floating | np.ndarray  # a whole number may be a size, so it stays
        ball = jax.tree.map(lambda x: to_device(x) if isinstance(x, numbers) else x, ball)
        require_inputs(eqx.filter_eval_shape(_first_covariance, ball).shape[-1], system.n_inputs)
        return ball
    if is_traced(ball.covariance) and np.ndim(ball.covariance) < 2:
        raise InputError(
            "the ball was mapped along an axis that its covariance lacks. Pass the batch whole, or "
            "map over the radii and build the ball inside the function."
        )
    covariance: AnyArray = ball.covariance
    if _CHECKED.get(id(covariance)) is not covariance:
        covariance = covariance_array("covariance", covariance)
    if ball.filter is None:
        require_inputs(covariance.shape[-1], system.n_inputs)
    else:
        require_fitting(ball.filter, system)
    mean = None if ball.mean is None else checked_mean(ball.mean, system.n_inputs)
    own = jax.tree.map(_on_device, (covariance, _checked_radius(ball.radius), mean))
    return eqx.tree_at(
        lambda one: (one.covariance, one.radius, one.mean), ball, own, is_leaf=lambda x: x is None
    )


def _first_covariance(ball: AmbiguitySet) -> Array:
    batch = ball.batch_shape
    return jnp.asarray((ball[(0,) * len(batch)] if batch else ball).covariance)


def checked_ball(ball: WassersteinBall, system: StateSpace | SparseSystem) -> WassersteinBall:
    """Check a ball for a function that certifies, which has proofs for a Wasserstein ball alone."""
    if isinstance(ball, AmbiguitySet) and not isinstance(ball, WassersteinBall):
        raise InputError(
            f"ball is a {type(ball).__name__}, but a bound can be certified only for a "
            "WassersteinBall. Use worst_case and optimize, which take any AmbiguitySet."
        )
    return checked_set(ball, system)


def require_inputs(size: int, inputs: int) -> None:
    if size != inputs:
        raise InputError(
            f"the covariance is {size} × {size}, but the system has {inputs} inputs; give a "
            f"{inputs} × {inputs} covariance."
        )
