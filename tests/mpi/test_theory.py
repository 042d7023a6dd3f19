import numpy as np
import pytest

from mpi_agents import METHODS, Needs
from tests.mpi.world import answer, path_of, size
from tests.support import oracle
from tests.support.problems import example, random_mix

pytestmark = pytest.mark.mpi
SPECS, STARTS = example("example2", size, seed=1)
K = 25  # above the edge multipliers of up to five agents


@pytest.fixture(scope="module")
def star():
    return answer(SPECS, 10)[0]


@pytest.mark.parametrize(
    "method", [m for m in METHODS if not METHODS[m].needs & (Needs.NO_SETS | Needs.COUPLING)]
)
def test_estimates_stay_in_their_sets(method):
    specs, m = random_mix(11, size)
    _, path = path_of(method, specs, np.zeros((size, m)), steps=12)
    for states in path[1:]:
        for (_, sets), x in zip(specs, states, strict=True):
            assert oracle.value_and_violation([([], sets)], x)[1] < 1e-11


@pytest.mark.slow
def test_both_methods_approach_one_path_as_the_step_shrinks():
    def apart(alpha):
        options = {"step_size": alpha, "penalty": K, "steps": round(0.2 / alpha)}
        euler, sliding = (path_of(m, SPECS, STARTS, **options)[1] for m in ("euler", "sliding"))
        return np.abs(euler - sliding).max()

    coarse, fine = apart(1e-3), apart(1e-4)
    assert fine < coarse / 3 and fine < 0.05


@pytest.mark.parametrize(("method", "floor"), [("euler", 0.05), ("sliding", 1e-12)])
@pytest.mark.slow
def test_v_stays_under_the_papers_bound_down_to_the_floor(method, floor, star):
    alpha, steps = 5e-4, 6000
    beta = min(np.linalg.eigvalsh(terms[0]["P"])[0] for terms, _ in SPECS)
    _, path = path_of(method, SPECS, STARTS, step_size=alpha, penalty=K, steps=steps)
    V = ((path - star) ** 2).sum(axis=(1, 2)) / 2
    assert (V[0] * np.exp(-beta * alpha * np.arange(steps + 1)) + floor >= V).all()
    assert V[-1] < V[0] / 20


@pytest.mark.slow
def test_eulers_floor_falls_with_the_step(star):
    def floor(alpha):
        options = {"step_size": alpha, "penalty": K, "steps": 2500}
        _, path = path_of("euler", SPECS, np.tile(star, (size, 1)), **options)
        return np.abs(path[-100:] - star).max()

    assert floor(1e-2) > 3 * floor(1e-3) > 9 * floor(1e-4) > 0


def test_sliding_falls_linearly_to_rounding_level(star):
    _, path = path_of("sliding", SPECS, STARTS, steps=1500)
    errors = np.abs(path - path[-1]).max(axis=(1, 2))
    six, twelve = (np.flatnonzero(errors > level)[-1] for level in (1e-6, 1e-12))
    assert twelve < 3 * six and twelve < 1000
    assert errors[-100:].max() < 1e-14 and np.abs(path[-1] - star).max() < 1e-9
