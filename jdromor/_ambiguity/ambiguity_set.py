"""What the evaluators and the solver need to know of a set of input laws."""

# Annotations must not be postponed here, or Equinox takes `covariance` for a field.
import abc
import itertools
from typing import Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, symmetric_part
from jdromor._linalg.chunks import flattened, unflattened
from jdromor._systems.indexing import Index, take


class AmbiguitySet(eqx.Module):
    """A set of input laws with zero mean that are independent from step to step.

    A model's mean squared error is tr(MQ) for an input of covariance Q, where M is its
    `error_matrix`. So a set is known by the largest tr(MQ) that it allows. To make one of your own,
    subclass this Equinox module and give it `covariance` and `worst_error`, written in JAX for a
    single set. `worst_case` and `optimize` then take it, with batches and derivatives.

    A batch is a set whose arrays have leading batch axes. Arrays that lack them are shared.

    Attributes:
        covariance: A typical covariance of the set, as a field or a property. It weights the
            solver's starts and scales its steps, and does not change the worst case.
    """

    covariance: eqx.AbstractVar[Float[Array, "*batch inputs inputs"]]

    @abc.abstractmethod
    def worst_error(self, M: Float[Array, "inputs inputs"]) -> Float[Array, ""]:
        """Return the largest tr(MQ) over the covariances Q in the set.

        Args:
            M: A positive semidefinite matrix, such as `error_matrix` gives.

        Returns:
            A scalar, which must not fall as M grows. Its gradient by M is the worst covariance.
        """

    @property
    def n_inputs(self) -> int:
        """The number of inputs of the system."""
        return np.shape(self.covariance)[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch, which is () for a single set."""
        return self._layout()[0]

    def __getitem__(self, index: Index) -> Self:
        """Return one set of a batch, or a smaller batch."""
        if not (batch := self.batch_shape):
            raise TypeError("only a batch of balls can be indexed; this is a single ball.")
        items, shared = split_batch(self, batch)
        return eqx.combine(take(unflattened(items, batch), batch, index), shared)

    def _layout(self) -> tuple[tuple[int, ...], list[int | None]]:
        """Return the batch shape, and how many axes of each leaf belong to one set.

        A shared leaf has None. The layout is the one under which a member has a scalar error.
        """
        leaves, structure = jax.tree.flatten(self)
        shapes = [np.shape(leaf) if eqx.is_array(leaf) else () for leaf in leaves]
        if (whole := _result_shapes(self)) == ((), ()):
            return (), [len(np.shape(leaf)) if eqx.is_array(leaf) else None for leaf in leaves]

        def fits(axes: list[int | None]) -> bool:
            member = [
                leaf if own is None else jax.ShapeDtypeStruct(shape[len(shape) - own :], leaf.dtype)
                for leaf, shape, own in zip(leaves, shapes, axes, strict=True)
            ]
            return _result_shapes(jax.tree.unflatten(structure, member)) == ((), ())

        for batch in filter(None, (*(whole or ()), *(shape[:1] for shape in shapes))):
            options = [
                [len(shape) - len(batch), None] if shape[: len(batch)] == batch else [None]
                for shape in shapes
            ]
            layouts = filter(fits, map(list, itertools.product(*options)))
            if (axes := next(layouts, None)) is None:
                continue
            stacked = all(own is not None for own, shape in zip(axes, shapes, strict=True) if shape)
            if not stacked and next(layouts, None):
                raise InputError(
                    f"the {type(self).__name__} has a batch of shape {batch}, and its arrays' "
                    "shapes do not tell which of them are shared. Give every array the batch axes, "
                    "or build one set inside jax.vmap."
                )
            return batch, axes
        found = eqx.filter_eval_shape(_covariance_and_error, self)  # shows the subclass's own error
        raise InputError(
            f"the {type(self).__name__} has a covariance of shape {found[0].shape}, and its "
            f"worst_error has shape {found[1].shape}. For one set they must be a square matrix and "
            "a scalar. For a batch, put the batch axes in front of its arrays."
        )

    def _typical(self, shift: AnyArray | float | None) -> AnyArray:
        """Return one covariance that stands for the whole set."""
        return jnp.asarray(self.covariance, float)

    def _maxima(self, M: Array, items: Self) -> tuple[Array, Array]:
        """Return the worst errors and covariances of the `items`, whose shared part this is.

        The covariance that attains the maximum is the gradient by M (Danskin's theorem).
        """

        def of_one(item: Self) -> tuple[Array, Array]:
            one = eqx.combine(item, self)
            error, gradient = jax.value_and_grad(one.worst_error)(M)
            return error, jnp.where(M.any(), gradient, one.covariance)  # at 0, all attain it

        errors, gradients = jax.vmap(of_one)(items)
        return errors, symmetric_part(gradients)


Set = TypeVar("Set", bound=AmbiguitySet)


def split_batch(ball: Set, batch: tuple[int, ...]) -> tuple[Set, Set]:
    """Return the arrays that vary, broadcast to `batch` and given one batch axis, and the rest.

    `eqx.combine` of one item and the rest is a single set.
    """
    leaves, structure = jax.tree.flatten(ball)
    pairs = list(zip(leaves, ball._layout()[1], strict=True))
    items = [None if axes is None else flattened(leaf, batch, axes) for leaf, axes in pairs]
    shared = [leaf if axes is None else None for leaf, axes in pairs]
    return jax.tree.unflatten(structure, items), jax.tree.unflatten(structure, shared)


def _covariance_and_error(ball: AmbiguitySet) -> tuple[Array, Array]:
    covariance = jnp.asarray(ball.covariance)
    return covariance, jnp.asarray(ball.worst_error(jnp.eye(covariance.shape[-1])))


def _result_shapes(ball: AmbiguitySet) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """Return the batch axes of the covariance and of the error, or None if the shapes clash."""
    try:
        covariance, error = eqx.filter_eval_shape(_covariance_and_error, ball)
    except (TypeError, ValueError, IndexError):
        return None
    square = covariance.ndim > 1 and covariance.shape[-1] == covariance.shape[-2]
    return (covariance.shape[:-2], error.shape) if square else None
