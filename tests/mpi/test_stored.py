"""A run folder never mixes two problems or two runs, and nothing that has finished is lost."""

import errno
import os
import shutil

import numpy as np
import pytest

from mpi_agents import (
    Box,
    Failure,
    Function,
    InputError,
    Projection,
    RowTerm,
    SquaredL2,
    load,
    solve,
)
from mpi_agents.files.runs import run_folder
from tests.mpi.world import comm, rank, shared_folder

pytestmark = pytest.mark.mpi
MEAN = SquaredL2(center=[rank, 1])
METHOD = """
from mpi_agents import Algorithm
class Pull(Algorithm):
    def update(self, inbox):
        self.x = self.x - self.agent.weights @ inbox.gaps() - 0.1 * self.gradient(self.x)
"""


class Pinball(RowTerm):
    def __init__(self, level):
        self.level = level
        super().__init__(np.ones((11, 1)), np.arange(11.0))

    def slopes(self):
        return Box(-self.level, 1 - self.level)

    def steepest(self, residual):
        return np.where(residual < 0, -self.level, 1 - self.level)


def closure(level):
    return Function(lambda x: (x - level) @ (x - level) / 2, lambda x: x - level, lipschitz=1), None


def own_set(level):
    return SquaredL2(), Projection(lambda v: np.maximum(v, level))


def files_in(folder):
    comm.Barrier()
    found = {path: path.read_bytes() for path in (folder / "runs").rglob("*") if path.is_file()}
    comm.Barrier()
    return found


@pytest.mark.parametrize("posed", [lambda level: (Pinball(level),), closure, own_set])
def test_a_change_inside_a_users_own_term_or_set_is_refused(posed):
    with shared_folder() as folder:
        solve(*posed(0.1), dim=1, max_steps=3, out=folder)
        with pytest.raises(InputError, match="changed"):
            solve(*posed(0.9 if rank == 1 else 0.1), dim=1, max_steps=6, resume=folder)
        assert solve(*posed(0.1), dim=1, max_steps=6, resume=folder).steps == 6


def test_a_folder_that_was_moved_with_its_method_file_resumes():
    with shared_folder() as folder:
        if rank == 0:
            (folder / "here").mkdir()
            (folder / "here/pull.py").write_text(METHOD)
        comm.Barrier()
        solve(MEAN, method=str(folder / "here/pull.py"), max_steps=5, out=folder / "here/run")
        if rank == 0:
            shutil.move(folder / "here", folder / "there")
        comm.Barrier()
        resumed = solve(MEAN, max_steps=9, resume=folder / "there/run")
        whole = solve(MEAN, method=str(folder / "there/pull.py"), max_steps=9)
    assert resumed.steps == 9 and np.array_equal(resumed.x, whole.x)


@pytest.mark.parametrize("failing", ["x.csv", "states.npz", "summary.json"])
def test_a_failed_write_leaves_the_old_run_whole(failing, monkeypatch):
    replace, began = os.replace, []

    def full_disk(source, target):
        if began and str(target).endswith(failing):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with shared_folder() as folder:
        solve(MEAN, max_steps=3, out=folder)
        before = files_in(folder)
        with monkeypatch.context() as patched, pytest.raises(Failure, match="No space"):
            patched.setattr(os, "replace", full_disk)
            solve(MEAN, max_steps=6, resume=folder, callback=began.append)
        stored = load(folder)
        samples = np.load(next(folder.glob("runs/0*/states.npz")))["step"]
        assert stored.steps == samples[-1] and (stored.steps == 6 or files_in(folder) == before)
        assert solve(MEAN, max_steps=6, resume=folder).steps == 6


def test_the_summary_is_not_written_again_after_each_of_many_runs(monkeypatch):
    """By a clock on which every write takes a tick, and nothing else takes any time."""
    from mpi_agents.job import writer

    written, write = [], run_folder.RunFolder.writing_summary
    monkeypatch.setattr(writer, "perf_counter", lambda: len(written))
    monkeypatch.setattr(
        run_folder.RunFolder, "writing_summary", lambda *given: written.append(1) or write(*given)
    )
    with shared_folder() as folder:
        solve(MEAN, steps=1, seed=list(range(20)), out=folder)
        assert len(load(folder).runs) == 20 and 0 < comm.bcast(len(written)) <= 3
