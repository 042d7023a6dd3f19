"""Every soak on rings and paths of 12 to 32 agents, with more piecewise-linear problems."""

from importlib import import_module
from typing import NamedTuple

import numpy as np

from mpi_agents import Switching
from tests.soak import coupled, families, judging
from tests.soak.families import Problem
from tests.support.coupled import Member

AGENTS = 12, 16, 20, 24, 28, 32


def median(random, agents):
    """A weighted median, whose points may lie in order along the graph."""
    m = int(random.integers(1, 7))
    centers = random.normal(size=(agents, m)) ** random.choice([1, 3], m)
    centers = np.where(random.random(m) < 0.5, np.sort(centers, axis=0), centers)
    centers *= 10 ** random.uniform(-2, 2, m)
    weights = random.uniform(0.5, 2, agents)
    order = centers.argsort(axis=0)
    middle = (weights[order].cumsum(axis=0) < weights.sum() / 2).sum(axis=0)
    x = np.take_along_axis(centers, order, axis=0)[middle, np.arange(m)]
    pairs = zip(weights, centers, strict=True)
    specs = [([{"kind": "l1", "weight": w, "center": c}], []) for w, c in pairs]
    return Problem(specs, m, "a median", x, True)


def boxes(random, agents):
    """Some agents have linear costs, and others the bounds that those run into."""
    m, share = int(random.integers(1, 7)), random.choice([0.0, 0.2, 1.0])
    has_cost, has_box = random.random((2, agents)) < share
    has_cost[0] = has_box[agents // 2] = True
    q = random.normal(size=(agents, m)) * has_cost[:, None]
    lower, upper = np.where(has_box[:, None], random.uniform(0.5, 2, (2, agents, m)), np.inf)
    specs = [
        ([{"kind": "linear", "q": cost}], [{"kind": "box", "lower": -low, "upper": high}])
        for cost, low, high in zip(q, lower, upper, strict=True)
    ]
    x = np.where(q.sum(axis=0) > 0, -lower.min(axis=0), upper.min(axis=0))
    return Problem(specs, m, "linear costs on boxes", x, True)


def congested(random, agents, buses=None):
    """A grid by prices. Its lines are rated a little above the flows of a dear dispatch."""
    buses = buses or agents * int(random.integers(2, 4))
    ends = [(k, (k + 1) % buses) for k in range(buses)]
    ends += [(k, (k + random.integers(2, 9)) % buses) for k in random.choice(buses, buses // 3)]
    incidence = np.array([np.eye(buses)[a] - np.eye(buses)[b] for a, b in ends])[:, 1:]
    by_angles = incidence / random.uniform(0.05, 0.3, (len(ends), 1))
    factors = np.c_[np.zeros(len(ends)), by_angles @ np.linalg.inv(incidence.T @ by_angles)]
    loads, output = random.dirichlet(np.ones(buses), 2) * buses
    ratings = 1.02 * np.abs(factors @ (output - loads)) + random.exponential(size=len(ends))
    rows = np.vstack([np.ones(buses), factors, -factors])
    limits = np.concatenate([[0], ratings, ratings])
    members = []
    for own in np.array_split(np.arange(buses), agents):
        cost = {"kind": "linear", "q": random.uniform(1, 5, len(own))}
        box = {"kind": "box", "lower": np.zeros(len(own)), "upper": 3 * output[own]}
        A = rows[:, own]
        members.append(Member([cost], [box], A, A @ loads[own] + limits / agents))
    plain = members, ["=="] + ["<="] * (len(rows) - 1)
    units = [np.ones(member.A.shape[1]) for member in members]
    return coupled.Problem(*plain, f"{buses} buses", units, np.ones(len(rows)), 1.0, False, plain)


class Case(NamedTuple):
    seed: int
    family: object
    agents: int
    graph: object
    usual: tuple  # the case of its own soak
    judge: object

    def problem(self):
        return self.usual._replace(agents=self.agents).problem()


_OWN = {median: judging.judged, boxes: judging.judged, congested: coupled.judged}
_KINDS = [*["families"] * 7, *["coupled"] * 4, *[*_OWN] * 2, "classes", "shared", "switching"]


def agents_and_graph(random):
    return int(random.choice(AGENTS)), str(random.choice(["ring", "path"]))


def case(seed):
    random = np.random.default_rng([seed, 5])
    agents, graph = agents_and_graph(random)
    kind = _KINDS[random.integers(len(_KINDS))]
    if kind in _OWN:
        return Case(seed, kind, agents, graph, families.Case(seed, kind, agents, graph), _OWN[kind])
    soak = import_module(f"tests.soak.{kind}")  # only when needed, as `shared` loads CVXPY
    usual = soak.case(seed)
    if kind == "switching":
        halves = [[(k, k + 1) for k in range(first, agents - 1, 2)] for first in (0, 1)]
        graph = Switching(halves, name="the halves of a path")
    graph = usual.graph if kind == "shared" else graph
    return Case(seed, usual.family, agents, graph, usual, getattr(soak, "judged", judging.judged))


def judged(run, chosen):
    return chosen.judge(run, chosen)
