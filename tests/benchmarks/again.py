"""make bench-again: print the tables of docs/measurements/again.md. Name sections to run those."""

from statistics import median
from time import perf_counter

import numpy as np
import psutil

from mpi_agents import L1, Box, LeastSquares, Quadratic, Solver, SquaredL2, solve, spawn
from tests.benchmarks import sized, some
from tests.benchmarks.speed import run_sections
from tests.benchmarks.tracking import BUDGETS, Drift
from tests.support.closed_loop import Drive, car, central

CARS, SAMPLES = sized((6, 30), (2, 3))


def platoon():
    ways = {"cold": {"is_cold": True}, "warm": {}, "shift=1": {"shift": 1}}
    for steps in some((5, 2, 10)):
        ways[f"{steps} rounds"] = {"steps": steps, "shift": 1}
        for seed in some(range(5)):
            lossy = {"packet_loss": 0.2, "seed": seed}
            ways[f"{steps} rounds, 20% lost, seed {seed}"] = ways[f"{steps} rounds"] | {
                "options": lossy
            }
    ways["5 rounds, no shift"] = {"steps": 5}
    by_rank = spawn(lambda *at: [car(*at, SAMPLES, **way) for way in ways.values()], CARS)
    best = central(CARS, SAMPLES)
    print(f"{CARS} cars: median rounds, largest error, cost over the central one's, least spacing")
    for name, cars in zip(ways, zip(*by_rank, strict=True), strict=True):
        drive = Drive.of(cars)
        error = np.abs(drive.states - best.states).max()
        cells = f"{np.median(drive.rounds[1:]):5.0f}{error:9.0e}{drive.cost / best.cost - 1:+9.2%}"
        print(f"  {name:30}{cells}{drive.spacings.min():8.2f}")
    print(f"  {'central':53}{best.spacings.min():8.2f}")


def _small_problems(rank):
    """Each gives the objective at a time."""
    random = np.random.default_rng(rank)
    A, b = random.normal(size=(8, 4)), random.normal(size=8)
    return {
        "SquaredL2 in a Box": (lambda t: SquaredL2(center=b + t), Box(-1, 1)),
        "Quadratic + L1 in a Box": (lambda t: Quadratic(A.T @ A, b[:4] + t) + L1(0.3), Box(-1, 1)),
        "LeastSquares, new b": (lambda t: LeastSquares(A, b + t), None),
        "LeastSquares, new A and b": (lambda t: LeastSquares(A + t / 100, b + t), None),
    }


def _overheads(rank, size):
    count = sized(1000, 10)
    ratios = {}
    for name, (objective, constraint) in some(_small_problems(rank).items()):
        pairs = []
        with Solver(objective(0), constraint) as solver:
            for _ in some(range(5)):
                plain = solve(objective(0), constraint, steps=5 * count).seconds / (5 * count)
                began = perf_counter()
                objectives = [objective(np.sin(k / 10)) for k in range(count)]
                built = perf_counter()
                for each in objectives:
                    solver.update(objective=each)
                    solver.solve(steps=5)
                pairs.append(np.diff([began, built, perf_counter()]) / count / plain)
        ratios[name] = [median(each) for each in zip(*pairs, strict=True)]
    return ratios


def _memory(rank, size):
    objective, constraint = _small_problems(rank)["LeastSquares, new b"]
    sizes = []
    with Solver(objective(0), constraint) as solver:
        for count in sized((1000, 9000), (10, 90)):
            for k in range(count):
                solver.update(objective=objective(np.sin(k / 10)))
                solver.solve(steps=5)
            sizes.append(psutil.Process().memory_info().rss)
    return sizes[1] / sizes[0]


def overhead():
    for ranks in some((2, 4)):
        print(f"{ranks} ranks, in plain steps: an update and 5 steps; building the terms")
        for name, (building, solving) in spawn(_overheads, ranks)[0].items():
            print(f"  {name:30}{solving:6.1f}{building:6.1f}")
    print(f"memory after 10,000 solves, over that after 1,000: {max(spawn(_memory, 2)):.3f}")


def tracking():
    # The constants of the method were chosen on the seed 0.
    drifts = {
        "bias": Drift(sized(8, 3), "ring", 10, 5, bias=1, seed=1),
        "noise": Drift(8, "ring", 10, 5, noise=0.1, seed=2),
        "bias and noise, exponential graph": Drift(8, "exponential", 10, 5, 1, 0.3, 0.01, seed=3),
        "bias, columns apart": Drift(8, "ring", 10, 5, spread=10, bias=1, seed=4),
        "3 rows an agent": Drift(8, "ring", 3, 5, noise=0.01, seed=5),
        "exact data": Drift(8, "ring", 10, 5, seed=6),
    }
    print(f"{'tracking error, by rounds a sample':24}" + "".join(f"{k:10}" for k in BUDGETS))
    for name, drift in some(drifts.items()):
        by_rank = spawn(drift.ours, drift.agents)
        ours = np.array([drift.error([own[budget] for own in by_rank]) for budget in BUDGETS])
        theirs, penalties, relaxations = np.transpose([*map(drift.tuned_admm, BUDGETS)])
        print(name)
        for title, row, form in [
            ("ours", ours, "10.1e"),
            ("tvopt's ADMM", theirs, "10.1e"),
            ("  its penalty", penalties, "10.3g"),
            ("  its relaxation", relaxations, "10.3g"),
            ("ours over tvopt's", ours / theirs, "10.2f"),
        ]:
            print(f"  {title:32}" + "".join(format(cell, form) for cell in row))


if __name__ == "__main__":
    run_sections(platoon, overhead, tracking)
