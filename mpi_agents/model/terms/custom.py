"""A user's own convex function."""

from collections.abc import Callable

from mpi_agents.core.arrays import Array, ArrayLike, nonnegative, returned_vector
from mpi_agents.core.errors import InputError
from mpi_agents.model.kinks import ProxKink
from mpi_agents.model.terms.base import Term
from mpi_agents.numerics.pieces import Kink


class Function(Term):
    """A convex function given by `value(x)` and `subgradient(x)`.

    Say more to get full accuracy: `lipschitz`, a Lipschitz constant of the gradient of a smooth
    function, or `prox(v, step)`, the minimiser of f(x) + ‖x − v‖² / (2 step).
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        subgradient: Callable[[Array], ArrayLike],
        *,
        lipschitz: float | None = None,
        prox: Callable[[Array, float], ArrayLike] | None = None,
        dimension: int | None = None,
    ) -> None:
        for name, given in (("value", value), ("subgradient", subgradient), ("prox", prox or abs)):
            if not callable(given):
                raise InputError(f"{name} must be a function")
        self._value, self._subgradient, self._given_prox = value, subgradient, prox
        self.lipschitz = None if lipschitz is None else nonnegative("lipschitz", lipschitz)
        self.dimension = dimension

    def value(self, x: Array) -> float:
        return float(self._value(x.copy()))

    def subgradient(self, x: Array) -> Array:
        return returned_vector("subgradient", self._subgradient(x.copy()), x)

    def kink(self) -> Kink | None:
        return None if self._given_prox is None else ProxKink.of(self._prox)

    def _prox(self, v: Array, step: float) -> Array:
        if self._given_prox is None:
            return super()._prox(v, step)
        return returned_vector("prox", self._given_prox(v.copy(), step), v)
