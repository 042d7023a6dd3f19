import ast
import inspect
import re
import subprocess
import sys
from enum import Enum
from graphlib import TopologicalSorter
from importlib import import_module

import pytest

import mpi_agents
from mpi_agents import METHODS, Algorithm
from tests.support.launching import ROOT

# `process`, `results`, `api` and `simulation` are single modules, above the layers before them.
ORDER = ["core", "numerics", "graphs", "model", "local", "central", "network", "formulations"]
ORDER += ["methods", "process", "runtime", "files", "study", "results", "job", "api"]
ORDER += ["simulation", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(path):
    return path.relative_to(ROOT / "mpi_agents").parts[0].removesuffix(".py")


def test_every_layer_imports_only_from_those_before_it():
    paths = [p for p in (ROOT / "mpi_agents").rglob("*.py") if not layer(p).startswith("__")]
    assert {layer(path) for path in paths} == set(ORDER)
    for path in paths:
        for name in imported(path):
            package, inner, *_ = [*name.split("."), ""]
            if package == "mpi_agents" and inner != "__version__":
                assert ORDER.index(inner) <= ORDER.index(layer(path)), f"{path} imports {name}"
            elif package == "mpi4py":
                assert layer(path) == "network", f"{path} imports {name}"
            elif package in ("pandas", "tomli_w"):
                assert layer(path) in ("files", "study"), f"{path} imports {name}"
            elif package in ("charset_normalizer", "pyarrow"):
                assert path.parent.name == "data", f"{path} imports {name}"
            elif package in ("cloudpickle", "psutil"):
                assert path.parent.name == "spawning", f"{path} imports {name}"
            elif package in ("scs", "clarabel"):
                assert path.name == "cone_solver.py", f"{path} imports {name}"
            elif package == "cvxpy" and layer(path) == "model":
                assert path.name == "conic.py", f"{path} imports {name}"
            elif package not in (*sys.stdlib_module_names, "numpy", "scipy", "mpi_agents"):
                assert layer(path) in ("central", "study"), f"{path} imports {name}"


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    paths = (ROOT / "mpi_agents").rglob("*.py")
    modules = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p
        for p in paths
    }
    del modules["mpi_agents"]  # it only hands on the names of `api`, when they are asked for
    needs = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported(path)}
        for module, path in modules.items()
    }
    assert len([*TopologicalSorter(needs).static_order()]) > len(modules)


@pytest.mark.parametrize(
    "code",
    [
        "from mpi_agents import *; Box(0, 1), solve, Sliding, PgExtra",
        "from mpi_agents.cli import check, export, report, split",
        "from mpi_agents.cli.main import main; main(['--help'])",
    ],
)
def test_importing_starts_no_mpi_and_no_heavy_library(code):
    heavy = {"mpi4py.MPI", "scipy", "pandas", "cvxpy", "matplotlib"}
    probe = f"; import sys; assert not {heavy} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code + probe], timeout=60).returncode == 0


def test_every_public_name_is_listed_for_editors_too():
    for_editors = {name.rpartition(".")[2] for name in imported(ROOT / "mpi_agents/__init__.py")}
    assert set(mpi_agents.__all__) <= for_editors
    for name in mpi_agents.__all__:
        home = next(
            path for path in imported(ROOT / "mpi_agents/__init__.py") if path.endswith(f".{name}")
        )
        assert getattr(mpi_agents, name) is getattr(import_module(home.rpartition(".")[0]), name)


def test_a_small_solve_loads_few_modules():
    code = """
import sys
from mpi_agents import L1, Box, LeastSquares, solve
assert solve(LeastSquares([[1, 2], [3, 6.1], [1, 0]], [1, 2, 3]) + L1(0.1), Box(0, 5)).ok
print(sum(name.split(".")[0] == "mpi_agents" for name in sys.modules))
"""
    said = subprocess.run([sys.executable, "-c", code], timeout=60, capture_output=True, text=True)
    assert int(said.stdout) <= 70, said.stderr


def test_only_its_formulation_asks_which_form_a_problem_has():
    asks = r"priced\b(?! )|isinstance\(.*(DualProblem|Coupled|Consensus|SharedProblem)"
    asks += r"|\.form (==|!=|in) |if \S*result\.rows"
    for path in (ROOT / "mpi_agents").rglob("*.py"):
        assert layer(path) == "formulations" or not re.search(asks, path.read_text("utf-8")), path


@pytest.mark.parametrize("name", METHODS)
def test_a_built_in_method_stands_on_algorithm_and_states_its_recurrence_and_source(name):
    kind = METHODS[name]
    assert kind.__mro__.index(Algorithm) <= 2
    assert re.search(r"::\n\n +\S", kind.__doc__) and "References\n    ---" in kind.__doc__


def test_every_public_name_documents_its_parameters():
    for name in mpi_agents.__all__:
        public = getattr(mpi_agents, name)
        if isinstance(public, type) and issubclass(public, Exception | Enum):
            assert public.__doc__, name
        elif callable(public) and name not in ("Agent", "Inbox", "Result"):  # users get these
            owners = getattr(public, "__mro__", [public])
            text = "\n".join(inspect.getdoc(owner) or "" for owner in owners)
            heads = re.findall(r"^([\w*, ]+)(?: : .*)?\n    \S", text, re.M)
            listed = {word.strip("*") for head in heads for word in head.split(", ")}
            assert public.__doc__ and set(inspect.signature(public).parameters) <= listed, name
