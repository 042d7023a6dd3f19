"""Tell how far a job has come."""

import sys
from time import perf_counter
from typing import TextIO

from mpi_agents.runtime.runner import Observer

_BAR = 16
_WIDTH = 79
_REDRAW = 0.1
_FIRST_LINE = 2.0
_LONGEST_GAP = 600.0  # seconds


class Progress(Observer):
    """A bar where a line can be rewritten; in a log, lines at growing intervals."""

    def __init__(self, stream: TextIO, rewrites: bool, after: float = 0.0) -> None:
        self._stream = stream
        self._rewrites = rewrites
        self._is_drawn = False
        self._began = perf_counter()
        self._next = after if rewrites else max(after, _FIRST_LINE)
        self._label = ""
        self._step = 0
        self._fraction = 0.0

    def run_started(self, label: str) -> None:
        self._label = label
        self._step = 0
        self._fraction = 0.0

    def progress(self, step: int, fraction: float) -> None:
        elapsed = perf_counter() - self._began
        if elapsed < self._next:
            return
        is_new = step < self._step  # each trial of --tune begins again
        self._step = step
        self._fraction = fraction if is_new else max(self._fraction, fraction)
        text = f"{self._fraction:4.0%}, step {step}, {elapsed:.0f} s"
        if self._rewrites:
            bar = ("#" * round(_BAR * self._fraction)).ljust(_BAR, ".")
            self._draw(f"[{bar}] {text}  {self._label}")
            self._next = elapsed + _REDRAW
        else:
            print(f"  {self._label}: {text}", file=self._stream, flush=True)
            self._next = elapsed + min(2 * elapsed, _LONGEST_GAP)

    def make_room(self) -> None:
        if self._is_drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        """Spaces wipe the line before: a notebook knows no terminal codes."""
        self._is_drawn = bool(line)
        text = f"\r{line[:_WIDTH]:{_WIDTH}}" + ("\r" if not line else "")
        print(text, end="", file=self._stream, flush=True)


def progress_for_python(is_wanted: bool) -> Observer:
    """A short job shows nothing. A script keeps its stdout; a notebook shows stderr in red."""
    if not is_wanted:
        return Observer()
    if "ipykernel" in sys.modules:
        return Progress(sys.stdout, rewrites=True, after=_FIRST_LINE)
    return Progress(sys.stderr, sys.stderr.isatty(), after=_FIRST_LINE)
