"""Run tests/mpi under mpirun."""

from xml.etree import ElementTree

import pytest

from tests.support.launching import ROOT, start

FILES = {path.stem.removeprefix("test_") for path in (ROOT / "tests/mpi").glob("test_*.py")}
# Every file runs on 4 ranks, in parts that are each well within a launch's time limit.
PARTS = [
    {"answers", "large", "theory", "invariance"},
    {"free", "replay", "traffic"},
    {"coupled", "coupled_magnitudes", "coupled_networks"},
    {"own_state", "state", "safeguard", "fairness"},
    {"softmax", "stochastic"},
]
LAUNCHES = [(4, files) for files in (*PARTS, FILES.difference(*PARTS))]
# Those that have special cases for few ranks run there too.
LAUNCHES += [
    (1, {"answers", "coupled", "free", "recurrences", "smooth_methods", "solve"}),
    (2, {"answers", "recurrences", "scales", "solve", "theory", "traffic"}),
]


@pytest.mark.timeout(420)  # a whole suite; each test in it has its own limit
@pytest.mark.parametrize(("ranks", "files"), LAUNCHES)
def test_the_mpi_suite(ranks, files, tmp_path):
    # `-m mpi4py` aborts the job when one rank fails, so the others cannot wait for it.
    paths = " ".join(f"tests/mpi/test_{name}.py" for name in sorted(files))
    pytest_command = (
        f'exec python -m mpi4py -m pytest -xq --with-mpi --junitxml="$0/$$.xml" {paths}'
    )
    job = start(ranks, "--", "sh", "-c", pytest_command, tmp_path, cwd=ROOT).finish(400)
    assert job.code == 0, job.stdout[-8000:] + job.stderr
    suites = [ElementTree.parse(path).find("testsuite").attrib for path in tmp_path.glob("*.xml")]
    assert len(suites) == ranks
    assert all(int(suite["tests"]) > 40 and suite["skipped"] == "0" for suite in suites)
