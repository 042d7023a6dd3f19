"""Give the core away while waiting, by whichever means suits the machine just now.

Yielding is fastest while only ranks want the cores. But it hands a whole time slice to any other
busy program, and then a brief sleep is far faster. No number of a run depends on this.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter, process_time, sleep

from mpi_agents.network.siblings import siblings
from mpi_agents.network.world import ranks_on_host

_FEWEST_STEPS, _MOST_STEPS = 16, 200
_LEAST_SPAN = 0.02  # seconds over which a share of the processor is judged
_STARVED = 0.3  # of a rank's fair share
# Some schedulers let a yielding rank spin through its whole share, so only the steps show the harm.
# Beside steps this long, for each rank on a core, a sleep costs little whatever made them slow.
_SLOW_STEP = 3.5e-4  # seconds
_FIRST_SPELL, _LONGEST_SPELL = 0.1, 4.0  # seconds of sleeping before yielding is tried again


class Pauser:
    def __init__(self, ranks: int) -> None:
        self._fair_share = min(1.0, _cores_for_each(ranks_on_host(default=ranks)))
        self.is_crowded = self._fair_share < 1
        self._spell, self._sleep_until = _FIRST_SPELL, 0.0
        self._clock, self._used = perf_counter(), process_time()
        self._steps, self._looked_at = _FEWEST_STEPS // 2, 0
        self.pause: Callable[[], None] = os.sched_yield

    def look(self, step: int) -> int:
        """Choose how to pause, and give the number of steps until the next look."""
        self._steps = min(2 * self._steps, _MOST_STEPS)
        now = perf_counter()
        if now < max(self._clock + _LEAST_SPAN, self._sleep_until):
            return self._steps
        used, span, steps = process_time(), now - self._clock, step - self._looked_at
        is_starved = used - self._used < _STARVED * self._fair_share * span
        is_slow = self.is_crowded and 0 < steps * _SLOW_STEP < self._fair_share * span
        if self._sleep_until:
            self._sleep_until, self._steps = 0.0, _FEWEST_STEPS
        elif is_starved or is_slow:
            self._sleep_until, self._spell = now + self._spell, min(4 * self._spell, _LONGEST_SPELL)
        else:
            self._spell = max(self._spell / 2, _FIRST_SPELL)
        self._clock, self._used, self._looked_at = now, used, step
        self.pause = partial(sleep, 5e-5) if self._sleep_until else os.sched_yield
        return self._steps


def _cores_for_each(ranks: int) -> float:
    """This rank's cores, over those of the host's ranks that may run on them."""
    if not hasattr(os, "sched_getaffinity"):
        return (os.cpu_count() or 1) / ranks
    mine = os.sched_getaffinity(0)
    if ranks > len(mine) and _cores_of(os.getppid()) != mine:  # the launcher has bound this rank
        ranks = min(ranks, 1 + sum(bool(mine & _cores_of(pid)) for pid in siblings()))
    return len(mine) / ranks


def _cores_of(pid: int) -> set[int]:
    with suppress(OSError):
        return os.sched_getaffinity(pid)
    return set()
