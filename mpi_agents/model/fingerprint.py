"""A digest of what a user's own term or set does: no list of fields need say all of that."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, coarse
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.terms import SmoothTerm, Term

_BITS = 30  # nine digits: finer than the tolerance, and coarser than any library's rounding
_REACHES = [*10.0 ** np.arange(-12, 7), *2.0 ** np.arange(-4, 8)]  # of the probes, from the start
_FURTHER = [1e8, 1e10, 1e12]  # for sets; a user's iteration for a prox may not end so far out


def behaviour(parts: Sequence[Term | ConvexSet], start: Array) -> str:
    digest = sha256()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for part in parts:
            reaches = _REACHES + _FURTHER * isinstance(part, ConvexSet)
            for point in _probes(start, reaches):
                for question in _questions(part):
                    digest.update(_answer(question, point))
    return digest.hexdigest()[:16]


def _probes(start: Array, reaches: list[float]) -> Iterator[Array]:
    """Each in a direction of its own, and in the opposite one."""
    for k, reach in enumerate(reaches, 1):
        move = reach * coarse(np.cos(k * np.arange(1, len(start) + 1) ** 1.5), 10)
        yield start + move
        yield start - move


def _questions(part: Term | ConvexSet) -> Iterator[Callable[[Array], Any]]:
    if isinstance(part, ConvexSet):
        yield part.project
        return
    yield part.value
    yield part.subgradient
    if isinstance(part, SmoothTerm):
        yield lambda x: part.hessian_bound().times(x)
    if kink := part.kink():  # its prox, or the slopes that its rows allow
        yield partial(_multiplier_of, kink)


def _multiplier_of(kink: Any, x: Array) -> Array:
    image = kink.image(x)
    return np.asarray(kink.multiplier(image, np.zeros(len(image)), np.ones(())))


def _answer(question: Callable[[Array], Any], point: Array) -> bytes:
    """Two sums stand for a vector: of many entries, some would always be on the edge of a digit."""
    try:
        answer = np.ravel(np.asarray(question(point.copy()), float))
    except Exception:  # the probe is outside its domain
        return b"none"
    weights = 1.5 + coarse(np.cos(np.arange(len(answer))), 10)
    sums = coarse([weights @ answer.clip(min=0), weights @ answer.clip(max=0)], _BITS)
    return np.nan_to_num(sums + 0.0).astype("<f8").tobytes()
