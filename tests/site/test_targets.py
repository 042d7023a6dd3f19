"""Run each `make` command as the manual spells it, but with little to do."""

import bz2
import re
import shlex
import shutil

import numpy as np
import pytest
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file

from tests.manual import PAGES, text_of
from tests.support.datasets import made_up_classes
from tests.support.launching import ROOT, Job

pytestmark = pytest.mark.timeout(900)

COMMANDS = {found for name in PAGES for found in re.findall(r"`(make [^`]+)`", text_of(name))}
# These are test suites themselves, or .ci/run or test_install.py runs them.
ELSEWHERE = re.compile(r"make (test|lint|docs|run)\b")
LEFT_OUT = ".*", "_build", "results"
SOAK = "COUNT=1", r"\nall +1 "
# For each target: what shortens it, and a line that it prints at its end.
SHORT = {
    "accuracy": ("", r"; 0 wrongly converged|pg-extra: converged"),
    "bench": ("", r"\n3 ranks: converged"),
    "bench-again": ("", r"\n  ours over tvopt's +\d"),
    "bench-cars": ("N=3 ROUNDS=20", r"\nDISROPT, .* completed after 20 rounds"),
    "bench-data": ("", r"\n  never +converged"),
    "bench-learning": ("", r"\nsoftmax, dense +\d"),
    "bench-shared": ("", r"\nvalley, 2 areas --graph complete: status"),
    "bench-tables": ("", r"\n17 digits .*\dx\n"),
    "bench-waiting": ("", r"seed 2 relaxed-admm converged"),
    "examples": ("PAGES=docs/examples/paper-1.md", r"\ndocs/examples/paper-1.md\n"),
    "reference": ("", r"tests.manual"),
    "soak": ("COUNT=1", r"\ndamaged files: "),
    "soak-classes": SOAK,
    "soak-coupled": SOAK,
    "soak-files": ("COUNT=1", r"\ndamaged files: "),
    "soak-long": ("COUNT=1 ARGS='--agents 3'", SOAK[1]),
    "soak-sequences": ("COUNT=1", r"\nall +\d"),
    "soak-shared": SOAK,
    "soak-solver": SOAK,
    "soak-switching": SOAK,
    "study": ("AGENTS=3 ARGS='--seed 0 --max-steps 20'", r"\nwrote .*report.html"),
    "study-quick": ("AGENTS=3 ARGS='--seed 0 --max-steps 20'", r"\nwrote .*report.html"),
}


def write_data(folder):
    """Small stand-ins for the public data, under the names that the manual gives."""
    (folder / "grid").mkdir(parents=True)
    shutil.copy(ROOT / "docs/examples/valley.m", folder / "grid")
    X, y = made_up_classes("dense", 200, 5, 0, 2)
    np.savez(folder / "mnist-5k.npz", X=X, y=y)
    with bz2.open(folder / "a9a.bz2", "wb") as file:
        dump_svmlight_file(X, y, file, zero_based=False)
    program = {"P": np.eye(2), "q": [1, -1], "A": [[1, 1], [1, 0], [0, 1]]}
    savemat(folder / "small.mat", program | {"l": [1, -5, -5], "u": [2, 5, 5]})


@pytest.mark.parametrize("command", sorted(c for c in COMMANDS if not ELSEWHERE.match(c)))
def test_a_command_of_the_manual_runs_to_its_end(command, tmp_path):
    # In a copy, since some write results or rewrite the manual.
    copy = shutil.copytree(ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(*LEFT_OUT))
    (copy / ".venv").symlink_to(ROOT / ".venv")
    write_data(copy / "FOLDER")
    _, target, *given = shlex.split(command)
    shortening, last_line = SHORT[target]
    words = "make", target, "SEED=7001", *given, "QUICK=1", *shlex.split(shortening)
    job = Job(words, cwd=copy, env={"PYTHONPATH": "", "MAKEFLAGS": ""}).finish(600)
    assert job.code == 0 and re.search(last_line, job.stdout), job.stdout + job.stderr
