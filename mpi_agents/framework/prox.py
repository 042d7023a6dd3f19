"""The prox that any method may ask for. Its solver is built at the first call."""

from collections.abc import Callable, Mapping

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.local.constants import ROUNDING
from mpi_agents.local.steps.base import LocalStep


class Prox(Stateful):
    saved = ("local", "step", "answer")

    def __init__(self, build: Callable[[], LocalStep]) -> None:
        self._build = build
        self.step = 1.0
        self.answer = np.empty(0)
        self.local: LocalStep | None = None

    def __call__(self, v: Array, step: float) -> Array:
        local = self._tuned(step)
        local.forget(v)  # so that the answer depends on v and the step alone
        self.answer = local.argmin(v, np.zeros(len(v)))
        return self.answer.copy()

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        if len(state.get(prefix + "answer", ())):
            self._tuned(state[prefix + "step"].item())
            super().restore(state, prefix)

    def _tuned(self, step: float) -> LocalStep:
        self.local = self.local or self._build()
        self.step = step
        self.local.tune(1 / step)
        # Unlike a step, the way from v does not shrink to nothing, nor would its error.
        self.local.accuracy = ROUNDING
        self.local.is_careful = True
        return self.local
