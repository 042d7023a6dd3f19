"""Exact projection on polyhedra, by the dual active-set method of Goldfarb and Idnani."""

from collections.abc import Sequence

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, norm
from mpi_agents.model.sets.base import Polyhedral

_DEPENDENT = 1e-12  # a unit normal this near the span of the active ones lies in it


def project_on_facets(v: Array, parts: Sequence[Polyhedral]) -> Array | None:
    """min ‖x − v‖ over the intersection of `parts`.

    Start at v and add the most violated facet until none is left. Facets are asked for one at
    a time, so the 2^m facets of an l1 ball are never listed. None means that the facets
    seem to rule each other out, which nearly dependent ones can also cause.
    """
    x = np.array(v, dtype=float)
    normals, multipliers = np.empty((0, len(x))), np.empty(0)
    reach, looseness = norm(x), 4 * EPSILON
    while True:
        for _ in range(50 + 10 * len(x)):
            normal, bound = max((p.worst_facet(x) for p in parts), key=lambda f: f[0] @ x - f[1])
            reach = max(reach, norm(x))
            violation = float(normal @ x - bound)
            if not violation > looseness * reach:
                return x
            entered = _enter(x, normals, multipliers, normal, violation)
            if entered is not None:
                x, normals, multipliers = entered
            elif violation > 1e-9 * reach:
                return None
            else:
                break
        looseness *= 8  # rounding at a degenerate vertex is all that is left


def _enter(
    x: Array, normals: Array, multipliers: Array, normal: Array, violation: float
) -> tuple[Array, Array, Array] | None:
    """Make one more facet active, dropping those whose multipliers reach 0 on the way.

    None means that the active facets rule the new one out.
    """
    gained = 0.0
    while True:
        shares, direction = _resolve(normal, normals)
        reach = norm(direction)
        full_step = violation / reach**2 if reach > _DEPENDENT else np.inf
        blocking = np.flatnonzero(shares > _DEPENDENT)
        limits = multipliers[blocking] / shares[blocking]
        step = min(full_step, limits.min(initial=np.inf))
        if step == np.inf:
            return None
        if full_step < np.inf:
            x, violation = x - step * direction, violation - step * reach**2
        multipliers, gained = multipliers - step * shares, gained + step
        if step == full_step:
            return x, np.vstack([normals, normal]), np.append(multipliers, gained)
        leaving = blocking[limits.argmin()]
        normals, multipliers = np.delete(normals, leaving, 0), np.delete(multipliers, leaving)


def _resolve(normal: Array, normals: Array) -> tuple[Array, Array]:
    """Write `normal` as a combination of `normals` plus a part at right angles to them."""
    if len(normals) == 0:
        return np.empty(0), normal
    basis, triangle = np.linalg.qr(normals.T)
    inside = normal @ basis
    across = normal - basis @ inside
    return np.linalg.solve(triangle, inside), across - basis @ (across @ basis)
