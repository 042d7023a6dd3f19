"""Read one damaged input, in a process that is capped in memory and time."""

import os
import resource
import signal
import tempfile
import warnings
from pathlib import Path

import psutil

from tests.soak.files.mutations import damaged_input
from tests.support.splitting import command

MEMORY, SECONDS = 2 << 30, 20


def fuzz(seed, run=command):
    """`read`, `refused`, or what went wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, verdict = Path(scratch, "input"), Path(scratch, "verdict")
        folder.mkdir()
        words = damaged_input(seed, folder)
        with warnings.catch_warnings(action="ignore"):  # of forking beside BLAS's threads
            child = os.fork()
        if child == 0:
            try:
                limit = psutil.Process().memory_info().vms + MEMORY
                resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(SECONDS)
                warnings.simplefilter("error")
                verdict.write_text(_verdict(words, run), errors="replace")
            finally:
                os._exit(0)
        status = os.waitpid(child, 0)[1]
        if os.WIFSIGNALED(status):
            return "hang" if os.WTERMSIG(status) == signal.SIGALRM else "crash"
        return verdict.read_text()


def _verdict(words, run):
    code, _, error = run(*words)
    if code == 0 and words[0] == "split" and (opened := run("check", words[2], "--no-solve"))[0]:
        return f"unopenable: {opened[2]}"
    said = [line for line in error.splitlines() if not line.startswith("  ")]  # but for progress
    if (code, len(said)) in ((0, 0), (2, 1)):
        return "refused" if code else "read"
    return f"traceback: {error[-600:]}"
