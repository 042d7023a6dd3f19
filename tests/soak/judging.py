"""Hold a run against the truth. Every case has an answer, so only `converged` can be right."""

import numpy as np

from tests.soak.families import case
from tests.support import oracle

UNTRUE = "blew up", "wrong", "refused", "false cause"
_FAR = 1e6  # times the size of the answer; an unfinished run that is further off has blown up


def truth(seed, case=case):
    """A minimiser, and its value. The oracle's may be a little high, which accuses nobody."""
    problem = case(seed).problem()
    x = problem.planted
    if x is None:
        x = oracle.rough_answer(problem.specs, problem.dimension, problem.basis)
    return x, oracle.value_and_violation(problem.specs, x)[0]


def judged(run, truth=truth, case=case):
    if run["status"] in ("refused", "diverged", "no_consensus"):
        return {"diverged": "blew up", "no_consensus": "false cause"}.get(run["status"], "refused")
    problem, x = case(run["seed"]).problem(), np.array(run["x"], float)
    star, least = truth(run["seed"], case)
    size = max(1, np.abs(star).max())
    if run["status"] != "converged":
        return run["status"] if np.abs(x).max() <= _FAR * size else "blew up"
    value = oracle.value_and_violation(problem.specs, x)[0]
    is_right = oracle.distance_to_sets(problem.specs, x) <= 1e-6 * size
    if problem.is_unique:
        is_right &= np.abs(x - star).max() <= 1e-6 * size
    else:
        is_right &= value <= least + 1e-6 * max(1, abs(least))
    return "converged" if is_right else "wrong"
