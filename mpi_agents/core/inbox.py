"""What an agent has heard from its neighbours."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array


class Inbox:
    """The latest exchange. Each array has one row for each neighbour, and is reused every step.

    Attributes
    ----------
    theirs, mine : ndarray
        The last message from each neighbour, and the last one to it, as it was decoded there.
    live : ndarray or None
        A column of booleans, false where nothing arrived in this step. None if all always arrives.
    lengths : ndarray
        How long each of `theirs` was. A message shorter than its row is followed by zeros.
    step : int
        Counts from 0, also while the agent sleeps.
    """

    __slots__ = ("lengths", "live", "mine", "mine_is_x", "step", "theirs")

    def __init__(self, mine: Array, theirs: Array, live: Array | None = None) -> None:
        self.mine = mine
        self.theirs = theirs
        self.live = live
        self.lengths = np.full(len(theirs), theirs.shape[1])
        self.mine_is_x = True  # false with a codec, or if the method chooses what it sends
        self.step = 0

    def gaps(self) -> Array:
        """Give mine − theirs, with zeros where nothing arrived."""
        gaps: Array = self.mine - self.theirs
        return gaps if self.live is None else gaps * self.live

    def where_live(self, new: Any, old: Any) -> Any:
        """Choose a row for each neighbour.

        Parameters
        ----------
        new, old : array_like
            The rows to take where a message arrived in this step, and where none did.
        """
        return new if self.live is None else np.where(self.live, new, old)
