"""Run split in this process, and open what it wrote."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from tempfile import mkdtemp
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from mpi_agents.cli.main import main
from mpi_agents.files.problems.problem_folder import ProblemFolder
from mpi_agents.numerics.matrices import Matrix


class Written(NamedTuple):
    said: str
    names: list[str]
    losses: list
    folder: ProblemFolder

    @property
    def A(self):
        return np.vstack([Matrix(loss.A).dense() for loss in self.losses]).tolist()

    @property
    def b(self):
        return np.concatenate([loss.b for loss in self.losses]).tolist()


def command(*words):
    """The exit code, stdout and stderr."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as error:
        code = main([*map(str, words)])
    return code, out.getvalue(), error.getvalue()


def predicted(coding, x, *words):
    """The predict command, on a model with this coding and x, for which no job has to run."""
    kind = "sign" if coding.classes else "regression"
    about = dict.fromkeys(("label", "graph", "codec", "status"), "")
    model = json.loads(json.dumps({"kind": kind} | coding.to_json()))
    result = SimpleNamespace(model=model, x=np.array(x, float), names=None, **about)
    with patch("mpi_agents.cli.predict._chosen", return_value=result):
        return command("predict", "run", *words)


def written(home, data, *options, name="t.csv"):
    code, said, error, out = _split(home, data, options, name)
    assert code == 0, error
    folder = ProblemFolder(out)
    losses = [folder.agent(rank).objective.parts[0] for rank in range(folder.agents)]
    return Written(said, folder.names, losses, folder)


def refusal(home, data, *options, name="t.csv"):
    code, _, error, out = _split(home, data, options, name)
    (message,) = [line for line in error.splitlines() if not line.startswith("  ")]
    assert code == 2 and not out.exists()
    return message


def _split(home, data, options, name):
    """With no `data`, the file is there already."""
    if data is not None:
        (home / name).write_bytes(data.encode() if isinstance(data, str) else data)
    out, agents = home / mkdtemp(dir=home) / "p", ["-n", 1] * ("--site" not in options)
    return *command("split", home / name, out, *agents, *options), out
