"""Give a random table to split, and see whether the folder holds what was written.

Then give its rows to predict in another spelling, and see whether they get the same answers.
"""

import re
import tempfile
from pathlib import Path

import numpy as np

from mpi_agents.files.problems.problem_folder import ProblemFolder
from mpi_agents.numerics.matrices import Matrix
from tests.soak.files.tables import random_case, respelt
from tests.support.splitting import command, predicted


class UnsettledError(Exception):
    pass


def round_trip(seed, rows=None):
    """`exact`; `asked` for options that the file needs; `settled` by others; or what went wrong."""
    case = random_case(seed, rows)
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "t.csv"), Path(scratch, "p")
        data.write_bytes(case.data)
        try:
            _, stated = _following(case.truths, command, "split", data, out, "-n1", *case.options)
            folder = ProblemFolder(out)
            loss = folder.agent(0).objective.parts[0]
            names = [_spaced(name) for name in folder.names]
            if sorted(names) != sorted(map(_spaced, case.names)):
                return f"misread: the columns are {names}"
            A = Matrix(loss.A).dense()
            in_order = A[:, [names.index(_spaced(name)) for name in case.names]]
            if not (np.array_equal(in_order, case.A) and np.array_equal(loss.b, case.b)):
                return f"misread: {len(A)} rows for {len(case.A)}"

            other, truths = respelt(case, seed)
            data.write_bytes(other)
            # Each column counts alike, so that a mistake in a small one shows too.
            x = np.random.default_rng(seed).normal(size=A.shape[1]) / (abs(A).max(axis=0) + 1e-99)
            printed, _ = _following(
                truths, predicted, folder.coding._replace(classes=None), x, data
            )
        except UnsettledError as error:
            return f"unsettled: {error}"
    guesses = np.array(printed.split(), float)
    if guesses.shape != case.b.shape or not np.allclose(guesses, A @ x, rtol=0, atol=1e-12):
        return f"mispredicted: {len(guesses)} lines for {len(A)} rows"
    verdict = "exact" if not stated else "asked" if stated <= case.doubts else "settled"
    return f"{verdict}: {' '.join(sorted(stated - case.doubts))}"


def _following(truths, run, *words):
    """Take the advice of each refusal. Give what was printed, and the options that were needed."""
    stated = set()
    while True:
        code, printed, message = run(*words, *(f"{name}={truths[name]}" for name in stated))
        if code == 0:
            return printed, stated
        named = {*re.findall("--[a-z-]+", message)} & truths.keys() - stated
        if code != 2 or not named:
            raise UnsettledError(message.strip())
        stated |= named


def _spaced(name):
    return " ".join(name.split())
