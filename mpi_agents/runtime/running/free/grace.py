"""When an agent that runs free begins its next step."""

import math

_GRACE = 1 / 3  # of the agent's own step


class Grace:
    """Neighbours that the last step heard get a moment more, once any has news.

    Else equal agents fall out of step, each message just misses a step, and a run takes nearly
    twice as long as in lockstep. One that lets its moment pass is not waited for again until it
    has been heard.
    """

    def __init__(self) -> None:
        self.step_length, self._until, self._punctual = 0.0, math.inf, set[int]()

    def is_over(self, heard: set[int], now: float) -> bool:
        if not heard:
            return False
        self._until = min(self._until, now + _GRACE * self.step_length)
        if now < self._until and self._punctual - heard:
            return False
        self._until, self._punctual = math.inf, heard
        return True
