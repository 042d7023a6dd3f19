"""Terms and sets as kinks, which is how a multiplier method takes them."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.numerics.curvature import Curvature, jacobian_by_differences
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.numerics.multipliers import Kink


class Subdifferential(Protocol):
    """What a kink uses of a set."""

    separable: bool

    def project(self, v: Array) -> Array: ...

    def jacobian(self, v: Array) -> Curvature: ...


class SupportKink(Kink):
    """φ = max of wᵀ(Ax − b) over w in `slopes`; the next multiplier is a projection on it."""

    def __init__(self, A: Any, b: Array, slopes: Subdifferential) -> None:
        self.A = None if A is None else Matrix.of(A)
        self.b = np.asarray(b)
        self.slopes = slopes
        self.separable = slopes.separable

    def residual(self, x: Array) -> Array:
        return self.image(x) - self.b

    def multiplier(self, r: Array, w: Array, rho: Array) -> Array:
        return self.slopes.project(w + rho * (r - self.b))

    def curvature(self, r: Array, w: Array, rho: Array) -> Curvature:
        turn = self.slopes.jacobian(w + rho * (r - self.b))
        return Curvature(rho * turn.core, self.A, turn.u, turn.gain and float(rho) * turn.gain)


class ProxKink(Kink):
    """φ known by its prox; Moreau's identity gives the multiplier.

    `shift(v, step)` is v minus the prox, and `jacobian(v, step)` is the prox's derivative.
    """

    def __init__(
        self,
        shift: Callable[[Array, Array], Array],
        jacobian: Callable[[Array, Array], Curvature],
        separable: bool = False,
    ) -> None:
        self.shift = shift
        self.jacobian = jacobian
        self.separable = separable

    @classmethod
    def of(cls, prox: Callable[[Array, float], Array]) -> "ProxKink":
        return cls(
            lambda v, step: v - prox(v, float(step)),
            lambda v, step: jacobian_by_differences(lambda z: prox(z, float(step)), v),
        )

    def multiplier(self, r: Array, w: Array, rho: Array) -> Array:
        return rho * self.shift(r + w / rho, 1 / rho)

    def curvature(self, r: Array, w: Array, rho: Array) -> Curvature:
        kept = self.jacobian(r + w / rho, 1 / rho)
        core = rho * ((np.eye(len(r)) if kept.is_full else 1.0) - kept.core)
        return Curvature(core, self.A, kept.u, kept.gain and -float(rho) * kept.gain)


class ScaledKink(Kink):
    """factor · φ, for a factor above 0."""

    def __init__(self, inner: Kink, factor: float) -> None:
        self.inner = inner
        self.factor = factor
        self.A = inner.A
        self.b = inner.b
        self.separable = inner.separable

    def multiplier(self, r: Array, w: Array, rho: Array) -> Array:
        return self.factor * self.inner.multiplier(r, w / self.factor, rho / self.factor)

    def curvature(self, r: Array, w: Array, rho: Array) -> Curvature:
        curvature = self.inner.curvature(r, w / self.factor, rho / self.factor).scaled(self.factor)
        return Curvature(curvature.core, self.A, curvature.u, curvature.gain)
