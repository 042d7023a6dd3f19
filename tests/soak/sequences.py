"""make soak-sequences: a `Solver` on problems that drift, jump in scale, or have no answer.

Each sample is drawn in plain units, where CVXPY is sure of it, and is run in other units. It is
also solved from cold, to compare the rounds.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mpi_agents import Coupling, Solver, solve, spawn
from tests.soak import long
from tests.soak.coupled import COSTS, own_problem, set_in, term_in
from tests.soak.families import GRAPHS
from tests.support import oracle
from tests.support.problems import build_agent

FORMS = "consensus", "coupled", "indexed", "cvxpy", "smooth"  # the last is a consensus too
_EVENTS = {"drift": 6, "same": 0.5, "costs": 1, "lengths": 1, "infeasible": 1.5}
_ENDINGS = {"whole": 7, "cut short": 1, "budget": 1}
_SAMPLES = 10
_JUMP = 1e4
_MOST_STEPS = 10_000
_WIDEST = 5.0  # of a box, so that every sample has a minimum


class Sample(NamedTuple):
    event: str
    members: list  # each agent's terms, sets, and b of its coupling
    cost: float
    length: float
    budget: dict  # the keywords of a solve that is not to finish


class Sequence:
    def __init__(self, seed, is_long=False):
        random = self._random = np.random.default_rng([seed, 37])
        self.seed = seed
        self.form = FORMS[seed % len(FORMS)]
        self.agents = int(random.integers(2, 7))
        self.graph = str(random.choice(GRAPHS))
        if is_long:
            self.agents, self.graph = long.agents_and_graph(random)
        self.costs = str(random.choice(COSTS))
        self._width = int(random.integers(1, 5))  # of a name, or the rows of the coupling
        self._n = 2 * self._width + int(random.integers(3))
        self.senses = random.choice(["==", "<="], self._width).tolist()
        self._widths = random.choice([1.0, _WIDEST]) * np.array(
            [[-1], [1]]
        )  # of a smooth one's box
        self._is_noisy = random.random() < 0.5  # or else all costs tilt steadily, and alike
        self.rows = random.normal(size=(self.agents, self._width, self._n))

    def names(self, rank):
        """Neighbours on a path share some entries."""
        width = self._width
        names = {f"{rank - 1}": np.arange(width), f"{rank}": np.arange(width, 2 * width)}
        return {name: at for name, at in names.items() if 0 <= int(name) < self.agents - 1}

    def samples(self):
        random = self._random
        inside = self._agreed()
        members = [self._member(*each) for each in zip(inside, self.rows, strict=True)]
        size = 10 ** random.uniform(-4, -0.5)
        velocity = self._agreed() * random.integers(2)
        cost = length = 1.0
        for k in range(_SAMPLES):
            event = _drawn(random, _EVENTS) if k else "first"
            if event not in ("first", "same"):
                moves = size * (velocity + self._agreed() * (not velocity.any()))
                members = [*map(partial(self._drifted, size), members, moves, self.rows)]
            if event == "costs":
                cost = _JUMP ** random.choice([-1, 1]) if cost == 1 else 1.0
            if event == "lengths":
                length = _JUMP ** random.choice([-1, 1]) if length == 1 else 1.0
            few = int(10 ** random.uniform(0, 2.7))
            budgets = {"whole": {}, "cut short": {"max_steps": few}, "budget": {"steps": few}}
            posed = self._torn(members) if event == "infeasible" else members
            yield Sample(event, posed, cost, length, budgets[_drawn(random, _ENDINGS)])

    def _agreed(self):
        """A point for each agent. They agree wherever the form asks for that."""
        points = self._random.normal(size=(self.agents, self._n))
        if self.form in ("consensus", "smooth"):
            points[1:] = points[0]
        elif self.form != "coupled":
            points[1:, : self._width] = points[:-1, self._width : 2 * self._width]
        return points

    def _member(self, inside, rows):
        terms, (box, *others) = own_problem(self._random, inside, self.costs)
        if self.form == "smooth":
            terms, others = self._smooth(inside), []
            box["lower"], box["upper"] = inside + self._widths * self._random.random((2, self._n))
        box["lower"] = np.maximum(box["lower"], inside - _WIDEST)
        box["upper"] = np.minimum(box["upper"], inside + _WIDEST)
        room = self._random.exponential(size=len(rows)) * np.not_equal(self.senses, "==")
        return terms, [box, *others], rows @ inside + room / self.agents

    def _smooth(self, inside):
        """Terms for which a gradient step will do, beside a box."""
        random = self._random
        center = inside + random.normal(size=self._n)
        A = random.normal(size=(5 * self._n, self._n)) / (5 * self._n) ** 0.5
        terms = [{"kind": "linear", "q": np.zeros(self._n)}]
        if self.costs in ("linear", "kinked"):
            terms.append({"kind": "squared_l2", "weight": np.ones(self._n), "center": center})
        else:
            terms.append({"kind": "least_squares", "A": A, "b": A @ center, "weight": 1.0})
        l1 = {"kind": "l1", "weight": np.full(self._n, 0.3), "center": np.zeros(self._n)}
        return terms + [l1] * (self.costs in ("kinked", "mixed"))

    def _drifted(self, size, member, move, rows):
        terms, sets, b = member
        push = self._random.normal(size=self._n) if self._is_noisy else np.ones(self._n)
        first = terms[0] | {"q": terms[0]["q"] + size * push}
        return [first, *terms[1:]], [_moved(spec, move) for spec in sets], b + rows @ move

    def _torn(self, members):
        """The first agent's sets move beyond all the others' reach; or its limits do."""
        (terms, sets, b), *others = members
        far = 2 * _WIDEST * (1 + self._random.exponential())
        if self.form == "coupled":
            return [(terms, sets, b - far * np.abs(self.rows).sum(axis=(0, 2))), *others]
        return [(terms, [_moved(spec, np.full(self._n, far)) for spec in sets], b), *others]

    def judged(self, sample, status, points):
        """`points` has each agent's variables, in plain units."""
        zs = [cp.Variable(self._n) for _ in sample.members]
        pairs = [*zip(sample.members, zs, strict=True)]
        cost = sum(oracle.term(spec, z) for member, z in pairs for spec in member[0])
        own = [row for (_, sets, _), z in pairs for s in sets for row in oracle.conditions(s, z)]
        ties = self._ties(zs, sample.members)
        if status == "completed":  # each agent still meets its own constraints
            return status if _violation(own, zs, points) < 1e-6 else "wrong"
        if status in ("max_steps", "stalled"):
            return status
        if sample.event == "infeasible":
            return "none, said" if status == "no_consensus" else "wrong"
        if status != "converged":
            return "wrong"
        whole = cp.Problem(cp.Minimize(cost), own + ties)
        least = oracle.solved(whole)
        is_feasible = _violation(own + ties, zs, points) < 1e-5
        return status if is_feasible and cost.value < least + 1e-5 * max(1, abs(least)) else "wrong"

    def _ties(self, zs, members):
        if self.form in ("consensus", "smooth"):
            return [z == zs[0] for z in zs[1:]]
        if self.form == "coupled":
            total = sum(
                A @ z - member[2] for A, z, member in zip(self.rows, zs, members, strict=True)
            )
            return [
                total[k] == 0 if s == "==" else total[k] <= 0 for k, s in enumerate(self.senses)
            ]
        width = self._width
        return [zs[k][width : 2 * width] == zs[k + 1][:width] for k in range(self.agents - 1)]


def _drawn(random, odds):
    return str(random.choice([*odds], p=np.divide([*odds.values()], sum(odds.values()))))


def _moved(spec, move):
    if spec["kind"] == "box":
        return spec | {side: spec[side] + move for side in ("lower", "upper")}
    key, change = ("center", move) if spec["kind"] == "ball" else ("b", spec["A"] @ move)
    return spec | {key: spec[key] + change}


def _violation(rows, zs, points):
    for z, point in zip(zs, points, strict=True):
        z.value = point
    return max(np.max(row.violation()) for row in rows)


class BuiltIn:
    """One agent's part of a sequence, as terms and sets."""

    def __init__(self, sequence, rank):
        self._sequence = sequence
        self._rank = rank
        is_named = sequence.form == "indexed"
        self.fixed = {"shared": sequence.names(rank)} if is_named else {"graph": sequence.graph}

    def pose(self, sample):
        """The keywords of `update`."""
        terms, sets, b = sample.members[self._rank]
        rows = self._sequence.rows[self._rank]
        unit = np.full(rows.shape[1], sample.length)
        specs = [term_in(t, unit, sample.cost) for t in terms], [set_in(s, unit) for s in sets]
        parts = dict(zip(("objective", "constraint"), build_agent(specs), strict=True))
        if self._sequence.form == "coupled":
            each = zip(rows, sample.length * b, self._sequence.senses, strict=True)
            parts["coupling"] = [Coupling([a], [limit], sense) for a, limit, sense in each]
        return parts

    def point(self, result):
        return result.estimate if result.decision is None else result.decision


class Parametric:
    """The same in CVXPY, where all that changes is a parameter."""

    def __init__(self, sequence, rank):
        self._rank = rank
        self._z = z = cp.Variable(sequence.rows.shape[2])
        self._parameters = defaultdict(dict)
        self.fixed = {"shared": {name: z[at] for name, at in sequence.names(rank).items()}}

    def pose(self, sample):
        terms, sets, _ = sample.members[self._rank]
        plain = cp.Variable(self._z.size) if "objective" not in self.fixed else None
        self._set("cost", "", sample.cost, nonneg=True)
        self._set("length", "", sample.length)
        self._set("q", "", sample.cost * terms[0]["q"])
        for k, spec in enumerate(sets):
            for key in {"lower", "upper", "center", "b"} & spec.keys():
                self._set(k, key, spec[key])
        if plain is not None:
            self.fixed["objective"] = self._problem(plain, terms, sets)
        return {}

    def _set(self, name, key, value, **attributes):
        group = self._parameters[name]
        group.setdefault(key, cp.Parameter(np.shape(value), **attributes)).value = value

    def _problem(self, plain, terms, sets):
        cost, length, q = (self._parameters[name][""] for name in ("cost", "length", "q"))
        others = [terms[0] | {"q": np.zeros(plain.size)}, *terms[1:]]
        objective = q @ plain + cost * sum(oracle.term(spec, plain) for spec in others)
        specs = (spec | self._parameters[k] for k, spec in enumerate(sets))
        rows = [row for spec in specs for row in _conditions(spec, plain)]
        return cp.Problem(cp.Minimize(objective), [*rows, self._z == length * plain])

    def point(self, result):
        return self._z.value


def _conditions(spec, z):
    if spec["kind"] == "box":
        return [z >= spec["lower"], z <= spec["upper"]]
    if spec["kind"] == "ball":
        return [cp.norm(z - spec["center"]) <= spec["radius"]]
    return [spec["A"] @ z == spec["b"] if spec["kind"] == "affine" else spec["A"] @ z <= spec["b"]]


def _run(seed, is_long, rank, options):
    """For each sample: the status, rounds and point; and the status and rounds from cold."""
    sequence = Sequence(seed, is_long)
    agent = (Parametric if sequence.form == "cvxpy" else BuiltIn)(sequence, rank)
    samples = [*sequence.samples()]
    options = {"max_steps": _MOST_STEPS} | options
    with Solver(**agent.pose(samples[0]), **agent.fixed, **options) as solver:
        for sample in samples:
            parts = agent.pose(sample)
            solver.update(**parts)
            warm = solver.solve(**sample.budget)
            point = agent.point(warm)
            cold = warm if sample.budget else solve(**parts, **agent.fixed, **options)
            plain = None if point is None else point / sample.length
            yield (
                warm.status,
                warm.steps,
                plain,
                cold.status,
                cold.steps,
                solver.frame().start.iloc[-1],
            )


def _on_rank(seeds, is_long, options, rank, size):
    return [[*_run(seed, is_long, rank, options)] for seed in seeds]


def _command(seed, count, is_long):
    return f"make soak-sequences SEED={seed} COUNT={count}{' ARGS=--long' if is_long else ''}"


def soak(seeds, is_long=False, **options):
    """Print each failure, and then the counts by form. Give those of all."""
    counts, ratios = defaultdict(Counter), defaultdict(list)
    for agents in sorted({Sequence(seed, is_long).agents for seed in seeds}):
        alike = [seed for seed in seeds if Sequence(seed, is_long).agents == agents]
        by_rank = spawn(partial(_on_rank, alike, is_long, options), agents)
        for seed, *runs in zip(alike, *by_rank, strict=True):
            sequence = Sequence(seed, is_long)
            samples = [*sequence.samples()]
            for k, (sample, *ends) in enumerate(zip(samples, *runs, strict=True)):
                status, steps, _, cold_status, cold_steps, start = ends[0]
                verdicts = [sequence.judged(sample, status, [end[2] for end in ends])]
                verdicts += ["over twice"] * (steps > 2 * cold_steps)
                for form in (sequence.form, "all"):
                    counts[form].update(verdicts)
                    ratios[form] += [steps / max(cold_steps, 1)] * bool(k and not sample.budget)
                if {"wrong", "over twice"} & {*verdicts}:
                    before = samples[k - 1]
                    print(
                        f"{_command(seed, 1, is_long)}  # {', '.join(verdicts)}: "
                        f"{sequence.form}, {sequence.costs}, sample {k}, {sample.event} after "
                        f"{before.event} {before.budget}; {start}, {status} in {steps}, and from "
                        f"cold {cold_status} in {cold_steps}",
                        flush=True,
                    )
    titles = "converged", "none, said", "completed", "max_steps", "stalled", "wrong", "over twice"
    print(f"\n{'':10}" + "".join(f"{title:>12}" for title in (*titles, "median", "largest")))
    for form in (form for form in (*FORMS, "all") if counts[form]):
        cells = "".join(f"{counts[form][title]:12,}" for title in titles)
        print(f"{form:10}{cells}{np.median(ratios[form]):12.2f}{max(ratios[form]):12.2f}")
    return counts["all"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=int(time.time()), help="the first")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--long", action="store_true", help="on rings and paths of 12 to 32")
    given = parser.parse_args()
    print(f"{_command(given.seed, given.count, given.long)}  # repeats this run")
    sys.exit(bool(soak(range(given.seed, given.seed + given.count), given.long)["wrong"]))
