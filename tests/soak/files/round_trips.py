"""Give a random table to split, and see whether the folder holds what was written."""

import re
import tempfile
from pathlib import Path

import numpy as np

from mpi_agents.files.problems.problem_folder import ProblemFolder
from mpi_agents.numerics.matrices import Matrix
from tests.soak.files.tables import random_case
from tests.support.splitting import command


def round_trip(seed, rows=None):
    """`exact`; `settled` by options that a refusal named; or else what went wrong."""
    case, stated = random_case(seed, rows), {}
    with tempfile.TemporaryDirectory() as scratch:
        data, folder = Path(scratch, "t.csv"), Path(scratch, "p")
        data.write_bytes(case.text.encode())
        while True:
            settling = [f"{option}={value}" for option, value in stated.items()]
            code, _, message = command("split", data, folder, "-n", 1, *case.options, *settling)
            if code == 0:
                break
            named = {*re.findall("--[a-z]+", message)} & case.truths.keys() - stated.keys()
            if code != 2 or not named:
                return f"unsettled: {message.strip()}"
            stated |= {option: case.truths[option] for option in named}
        found = ProblemFolder(folder)
        loss = found.agent(0).objective.parts[0]
        if sorted(found.names) != sorted(case.names):
            return f"misread: the columns are {found.names}"
        A = Matrix(loss.A).dense()[:, [found.names.index(name) for name in case.names]]
    if not (np.array_equal(A, case.A) and np.array_equal(loss.b, case.b)):
        return f"misread: {len(A)} rows for {len(case.A)}"
    return f"settled: {' '.join(sorted(stated))}" if stated else "exact"
