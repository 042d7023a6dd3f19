import json
import shutil
import signal

import numpy as np
import pytest

from mpi_agents import load
from tests.support.folders import write_folder
from tests.support.killing import killed_and_undisturbed, newest_checkpoint, numbers
from tests.support.launching import ROOT, run, run_alone, start
from tests.support.problems import random_mix

SPECS, M = random_mix(6, 2)
LONG = ["--method", "euler,sliding,pg-extra", "--steps", 8000, "--json"]


@pytest.mark.slow
def test_kills_change_no_bit(tmp_path):
    killed, undisturbed = killed_and_undisturbed(tmp_path, 3, 3, "--steps", 1500)
    assert killed == undisturbed


@pytest.fixture(scope="module")
def undisturbed():
    return [*map(numbers, run(3, *LONG).runs())]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGUSR1"])
@pytest.mark.slow
def test_a_signal_to_one_rank_saves_in_the_middle_of_a_list(tmp_path, undisturbed, name):
    with start(3, *LONG, "--out", tmp_path) as job:
        job.wait_until(lambda: len(job.ranks()) == 3)
        victim = job.ranks()[2]
        job.wait_until(lambda: any(tmp_path.glob("runs/00-*/states.npz")))
        victim.send_signal(getattr(signal, name))
        first, second = job.finish().runs(code=3)
    assert (first["status"], second["status"]) == ("completed", "interrupted")
    assert newest_checkpoint(tmp_path) == second["steps"]
    assert [*map(numbers, run(3, "--resume", tmp_path, "--json").runs())] == undisturbed


def test_the_time_limit_interrupts(tmp_path):
    options = (
        "--method",
        "sliding",
        "--steps",
        "1e9",
        "--time-limit",
        1,
        "--out",
        tmp_path,
        "--json",
    )
    (result,) = run(2, *options).runs(code=3)
    assert result["status"] == "interrupted" and newest_checkpoint(tmp_path) == result["steps"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Four methods cut short at step 50 on a problem that needs Newton steps, and their ends."""
    home = tmp_path_factory.mktemp("saved")
    problem = write_folder(home / "problem", SPECS, M)
    options = problem, "--method", "sliding,admm,pg-extra,primal-dual", "--json"
    run(2, *options, "--max-steps", 50, "--checkpoint-every", 20, "--out", home / "run").runs(
        code=3
    )
    return home, [*map(numbers, run(2, *options, "--max-steps", 70).runs(code=3))]


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved[0] / "run", tmp_path / "run")


def test_a_damaged_checkpoint_gives_way_to_the_one_before(saved, folder):
    newest = max(folder.glob("checkpoints/rank-1/run-000-*"))
    data = bytearray(newest.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = b"\xff" * 200
    newest.write_bytes(data)
    job = run(2, "--resume", folder, "--max-steps", 70, "--json")
    assert "step 50 is damaged or incomplete (rank 1); falling back" in job.stderr
    assert "the checkpoint at step 40" in job.stderr
    assert [*map(numbers, job.runs(code=3))] == saved[1]


def test_a_changed_job_is_refused(folder, tmp_path):
    changed = write_folder(tmp_path / "changed", [SPECS[0], SPECS[0]], M)
    before = (folder / "summary.json").read_bytes()
    assert "changed for agent 1" in run(2, changed, "--resume", folder).error()
    assert "had 2 ranks" in run_alone("--resume", folder).error()
    assert "--seed was 0" in run(2, "--resume", folder, "--seed", 1).error()
    assert "holds an earlier run" in run_alone("--out", folder).error()
    assert (folder / "summary.json").read_bytes() == before


def test_an_unwritable_folder_is_found_before_the_first_step(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write to" in run(2, "--steps", "1e9", "--out", tmp_path / "file" / "run").error()


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint_good(saved, folder):
    (folder / "checkpoints/rank-1/run-000-step-0000000060.npz.partial").symlink_to("/dev/full")
    job = run(2, "--resume", folder, "--max-steps", 70)
    assert job.code == 1 and "No space left" in job.stderr and "Traceback" not in job.stderr
    job = run(2, "--resume", folder, "--max-steps", 70, "--json")
    assert "the checkpoint at step 50" in job.stderr
    assert [*map(numbers, job.runs(code=3))] == saved[1]


def test_solve_resumes_too(tmp_path):
    script = (
        "from mpi_agents import *; import json, sys\n"
        "problem = L2(center=[1, 2]) + SquaredL2(), Ball(radius=0.5)\n"
        "solve(*problem, graph=[[0]], max_steps=10, out=sys.argv[1])\n"
        "runs = solve(*problem, resume=sys.argv[1], max_steps=999), solve(*problem)\n"
        "print(json.dumps([[run.status, run.steps, *run.x] for run in runs]))"
    )
    job = run(1, "--", "python", "-c", script, tmp_path)
    resumed, whole = json.loads(job.stdout)
    assert resumed == whole and "step 10" in job.stderr


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
@pytest.mark.slow
def test_stored_folders_still_open(tmp_path, name):
    """Each was written once, and must never be regenerated."""
    stored = shutil.copytree(ROOT / "tests/data" / name, tmp_path / "stored")
    assert run_alone("report", "run", cwd=stored).code == 0
    job = run(2, "problem", "--resume", "run", "--max-steps", 5000, "--json", cwd=stored)
    assert job.stderr.count("resuming from the checkpoint at step 20") == 4
    for result in job.runs():
        assert result["status"] == "converged" and result["x"] == pytest.approx([1, 1.5], abs=1e-6)


@pytest.mark.slow
def test_seeds_and_parameters_resume_in_one_launch(tmp_path):
    options = (
        "--method",
        "sliding:relaxation=1.2,admm",
        "--seed",
        "4-5",
        "--graph",
        "random:0.7",
        "--json",
    )
    run(3, *options, "--max-steps", 20, "--out", tmp_path).runs(code=3)
    resumed = run(3, "--resume", tmp_path, "--max-steps", 5000, "--json").runs()
    alone = run(3, *options[:2], "--seed", 5, *options[4:]).runs()
    assert [result["seed"] for result in resumed] == [4, 4, 5, 5]
    assert [*map(numbers, resumed[2:])] == [*map(numbers, alone)] != [*map(numbers, resumed[:2])]


def test_checkpoints_of_format_4_go_on_as_if_never_stopped(tmp_path):
    """The run from the start needs the constants under which the stored steps were taken."""
    stored = shutil.copytree(ROOT / "tests/data/format-4-methods", tmp_path / "stored")
    script = """
import runpy
from mpi_agents import Sliding
from mpi_agents.local import penalty
penalty.SHORT_WINDOW, penalty.SHORT_GAIN, penalty.FAINT = 10, 1.0, 0.01
Sliding._usual_relaxation = lambda self: 1.5 if self.agent.is_stale else 1.7
runpy.run_path("again.py", run_name="__main__")
"""
    job = run(2, "--", "python", "-c", script, cwd=stored)
    assert job.stderr.count("resuming from the checkpoint at step 13") == 4, job.stderr
    for resumed, whole in json.loads(job.stdout):
        assert np.array(resumed) == pytest.approx(np.array(whole), rel=1e-12)


def test_a_stored_subclass_of_method_resumes_as_its_port(tmp_path):
    stored = shutil.copytree(ROOT / "tests/data/format-4-adapter", tmp_path / "stored")
    job = run(2, "--", "python", "again.py", cwd=stored)
    assert "resuming from the checkpoint at step 7" in job.stderr, job.stderr
    resumed, whole = json.loads(job.stdout)
    assert resumed == whole


def test_checkpoints_of_format_1_with_failing_links_and_a_users_method(tmp_path):
    """The data is a line against Unix time, which is now solved in another basis."""
    stored = shutil.copytree(ROOT / "tests/data/format-1-links", tmp_path / "stored")
    job = run(2, "--", "python", ROOT / "tests/support/format_1_links.py", cwd=stored)
    assert job.stderr.count("resuming from the checkpoint at step 12") == 3, job.stderr
    sliding, admm, own = json.loads(job.stdout)
    for status, *x in (sliding, admm):
        assert status == "converged" and x == pytest.approx([0.5, 3 - 0.5e6], rel=1e-6)
    assert own[0] != "converged" and np.isfinite(own[1:]).all()


def test_checkpoints_of_format_2_in_another_basis_and_with_given_steps(tmp_path):
    stored = shutil.copytree(ROOT / "tests/data/format-2-methods", tmp_path / "stored")
    job = run(2, "--", "python", "again.py", cwd=stored)
    assert job.stderr.count("resuming from the checkpoint at step 5") == 10, job.stderr
    for runs, answer in zip(json.loads(job.stdout), ([0.5, 3 - 0.5e6], [0.5, 3]), strict=True):
        for status, *x in runs:
            assert status == "converged" and x == pytest.approx(answer, rel=1e-6)


@pytest.mark.parametrize("method", ["mine.py:relaxation=1.2", "mine"])
@pytest.mark.slow
def test_a_method_from_a_path_with_colons_or_registered_by_the_problem(tmp_path, method):
    (home := tmp_path / "09:00.py:a,b").mkdir()
    (home / "mine.py").write_text(
        "from mpi_agents import *\nclass Mine(Sliding): pass\nregister('mine', Mine)\n"
        "def local_problem(rank, size): return L2(center=[rank, 1]) + SquaredL2(), None\n"
    )
    options = "mine.py", "--method", method, "--json"
    run(2, *options, "--max-steps", 5, "--out", "run", cwd=home).runs(code=3)
    resumed = run(2, "--resume", home / "run", "--max-steps", 999, "--json")
    assert "step 5" in resumed.stderr
    assert [*map(numbers, resumed.runs())] == [*map(numbers, run(2, *options, cwd=home).runs())]


@pytest.mark.slow
def test_a_folder_has_one_job_and_a_dead_one_has_no_claim(tmp_path):
    out = tmp_path / "run"
    with start(2, "--steps", 10**9, "--checkpoint-every", 50, "--out", out) as first:
        first.wait_until(lambda: [*out.glob("checkpoints/rank-1/*-step-*.npz")][1:])
        assert "another job is writing" in run(2, "--resume", out).error()
    assert run(2, "--resume", out, "--time-limit", 1, "--json").runs(3)[0]["steps"] >= 50


def test_of_two_jobs_that_start_together_only_one_gets_the_folder(tmp_path):
    out = tmp_path / "run"
    jobs = [start(1, "--seed", seed, "--json", "--out", out) for seed in (1, 2)]
    winner, loser = sorted((job.finish() for job in jobs), key=lambda job: job.code)
    assert str(out) in loser.error() and load(out).x.tolist() == winner.runs()[0]["x"]
