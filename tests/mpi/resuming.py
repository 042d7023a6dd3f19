"""Cut a run short at a random step, as a kill would, and resume it."""

import os
import random

from mpi_agents import solve
from tests.mpi.world import rank, shared_folder


def numbers(result):
    sent = result.traffic.messages, result.traffic.bytes, result.traffic.lost, result.traffic.rounds
    points = [point.tobytes() for point in (result.x, result.decision) if point is not None]
    return points, result.steps, sent, result.work


def assert_resuming_changes_nothing(problem, new_limit=None, **options):
    """Give the step from which the run went on. RESUME_SEED draws other steps."""
    options = {"max_steps": 47, "ignore_assumptions": True} | options
    draw = random.Random(os.environ["PYTEST_CURRENT_TEST"] + os.environ.get("RESUME_SEED", ""))
    whole, steps = solve(*problem, **options | {"max_steps": new_limit or options["max_steps"]}), []
    cut = draw.randrange(1, min(whole.steps, options["max_steps"]))
    with shared_folder() as folder:
        saved = folder / f"run/checkpoints/rank-{rank}"
        kept = folder / f"kept-{rank}"

        def keep(now):
            if now.step == cut + 1:
                next(saved.glob("*.npz")).rename(kept)

        solve(*problem, out=folder / "run", checkpoint_every=cut, callback=keep, **options)
        for path in saved.iterdir():
            path.unlink()
        kept.rename(saved / f"run-000-step-{cut:010d}.npz")
        if rank == 0:
            summary = folder / "run/summary.json"
            summary.write_text(summary.read_text().partition(' "runs": [')[0] + ' "runs": []}')
        options |= {"max_steps": new_limit or options["max_steps"], "resume": folder / "run"}
        resumed = solve(*problem, callback=lambda now: steps.append(now.step), **options)
    assert numbers(resumed) == numbers(whole) and (new_limit or steps[0] == cut + 1)
    return steps[0]
