"""Coupled problems that nobody chose, and their judge.

Each is drawn in plain units, where CVXPY is sure of it, and is run in mixed ones.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.soak.families import GRAPHS, Case
from tests.soak.judging import UNSETTLED
from tests.support.coupled import Member, built, central, cost_and_misses

COSTS = "linear", "quadratic", "kinked", "mixed"
_KINKS = "l1", "absolute", "hinge", "max_affine"
_UNSETTLED = 1e-8 / np.finfo(float).eps  # further apart, the last bit outweighs the tolerance


class Problem(NamedTuple):
    members: list
    senses: list
    about: str
    units: list  # of each member's entries
    row_units: np.ndarray
    cost_unit: float
    is_sparse: bool
    plain: tuple  # members and senses with the same least cost, for CVXPY
    starts: list | None = None  # of each member, in plain units
    answer: list | None = None  # the decisions, if they are known and unique
    can_be_settled: bool = True  # in float64

    @property
    def dimension(self):
        return len(self.senses)

    def given(self, rank):
        """The keywords of `solve`, in the mixed units."""
        member, unit = self.members[rank], self.units[rank]
        terms = [term_in(spec, unit, self.cost_unit) for spec in member.terms]
        sets = [set_in(spec, unit) for spec in member.sets]
        rows = self.row_units[:, None] * member.A / unit, self.row_units * member.b
        stored = sparse.csr_array if self.is_sparse else np.asarray
        parts = built(Member(terms, sets, *rows), self.senses, stored)
        start = self.starts[rank] * unit if self.starts and len(unit) else None
        return dict(zip(("objective", "constraint", "coupling"), parts, strict=True), start=start)


def term_in(spec, unit, height):
    changes = {
        "q": lambda q: height * q / unit,
        "P": lambda P: height * P / np.outer(unit, unit),
        "A": lambda A: A / unit,
        "center": lambda center: center * unit,
        "weight": lambda w: (
            height * w / unit ** {"l1": 1, "squared_l2": 2}[spec["kind"]]
            if "center" in spec
            else height * w
        ),
    }
    return spec | {key: change(spec[key]) for key, change in changes.items() if key in spec}


def set_in(spec, unit):
    if spec["kind"] == "box":
        return spec | {side: spec[side] * unit for side in ("lower", "upper")}
    if spec["kind"] == "ball":
        return spec | {"center": spec["center"] * unit, "radius": spec["radius"] * unit[0]}
    return spec | {"A": spec["A"] / unit}


def own_problem(random, inside, costs):
    """Terms and sets around a point. Where the box is open, the cost rises."""
    n, costs = len(inside), random.choice(COSTS[:3]) if costs == "mixed" else costs
    q, widths = (
        random.normal(size=n),
        random.exponential(size=(2, n)) * (random.random((2, n)) < 0.9),
    )
    if random.random() < 0.3:  # ties, and entries that cost nothing
        q = q.round()
    is_open = (random.random((2, n)) < 0.2) & np.array([q < 0, q > 0])
    terms = [{"kind": "linear", "q": q}]
    if costs == "quadratic" and random.random() < 0.5:
        root = random.normal(size=(random.integers(1, n + 2), n))
        terms = [{"kind": "quadratic", "P": root.T @ root / n, "q": q}]
    elif costs == "quadratic":
        terms.append(
            {"kind": "squared_l2", "weight": 10 ** random.uniform(-2, 1, n), "center": 0.0}
        )
        is_open |= random.random() < 0.3
    elif costs == "kinked" and (kind := random.choice(_KINKS)) == "l1":
        terms.append({"kind": kind, "weight": random.exponential(size=n), "center": inside.round()})
    elif costs == "kinked":
        A = random.normal(size=(random.integers(1, 2 * n + 2), n))
        b = random.choice([-1.0, 1.0], len(A)) if kind == "hinge" else random.normal(size=len(A))
        terms.append({"kind": kind, "A": A, "b": b, "weight": random.uniform(0.2, 2)})
        is_open &= kind != "max_affine"
    below, above = np.where(is_open, np.inf, widths)
    sets = [{"kind": "box", "lower": inside - below, "upper": inside + above}]
    kind = random.choice(["", "polyhedron", "affine", "ball"], p=[0.55, 0.2, 0.15, 0.1])
    if kind == "ball":
        center = inside + random.normal(size=n) / 2
        sets.append(
            {"kind": kind, "center": center, "radius": np.linalg.norm(center - inside) + 0.5}
        )
    elif kind:
        A = random.normal(size=(1 if kind == "affine" else random.integers(1, n + 2), n))
        room = random.exponential(size=len(A)) * (kind == "polyhedron")
        sets.append({"kind": kind, "A": A, "b": A @ inside + room})
    return terms, sets


def _members(random, agents, costs):
    """Rows that a point meets. Some bind there, one may never, and one may repeat others."""
    m, density = round(np.exp(random.uniform(0, np.log(20)))), random.uniform(0.3, 1)
    senses = random.choice(["==", "<=", ">="], m, p=[0.25, 0.5, 0.25]).tolist()
    lengths = random.integers(1, 13, agents) * (random.random(agents) < 0.85)
    lengths[random.integers(agents)] += 1 + senses.count("==")
    room = random.exponential(size=m) * random.choice([0.01, 1.0, 1e3], m, p=[0.3, 0.6, 0.1])
    room *= [{"==": 0, "<=": 1, ">=": -1}[sense] for sense in senses]
    shares = random.normal(size=(agents, m)) * random.choice([0.0, 1.0, 10.0])
    shares += room / agents - shares.mean(axis=0)
    again = [*range(m), *random.integers(m, size=int(random.random() < 0.3))]
    members = []
    for n, share in zip(lengths, shares, strict=True):
        inside, A = random.normal(size=n), random.normal(size=(m, n))
        A *= random.random((m, n)) < density
        own = own_problem(random, inside, costs) if n else ([], [])
        members.append(Member(*own, A[again], (A @ inside + share)[again]))
    return members, [senses[k] for k in again]


def _with_row(members, senses, rows, total, sense):
    shares = zip(members, rows, strict=True)
    grown = [
        each._replace(A=np.vstack([each.A, row]), b=np.append(each.b, total / len(members)))
        for each, row in shares
    ]
    return grown, [*senses, sense]


def _over_budget(random, members, senses):
    """One more row, which the boxes cannot meet, or which some of the others contradict."""
    gap = 10 ** random.uniform(-3, 0.5)
    if random.random() < 0.5:
        signs = np.array([{"==": random.choice([-1, 1]), "<=": 1, ">=": -1}[s] for s in senses])
        chosen = random.permutation(len(senses)) < random.integers(1, 4)
        weights = signs * chosen * random.uniform(0.5, 2, len(senses))
        total = sum(weights @ each.b for each in members)
        rows = [weights @ each.A for each in members]
        return _with_row(members, senses, rows, total + gap * (1 + abs(total)), ">=")
    lowers = [each.sets[0]["lower"] if each.sets else np.empty(0) for each in members]
    rows = [random.exponential(size=len(lower)) * np.isfinite(lower) for lower in lowers]
    least = sum(row @ np.nan_to_num(low, neginf=0) for row, low in zip(rows, lowers, strict=True))
    return _with_row(members, senses, rows, least - gap * (1 + abs(least)), "<=")


def _with_free_money(random, members, senses):
    """Two agents that may buy and sell without limit, and at different prices."""
    column, members = random.normal(size=(len(senses), 1)), list(members)
    for rank, way in zip(random.permutation(len(members)), (1, -1), strict=False):
        old = members[rank]
        lower, upper = ([*old.sets[0][side]] if old.sets else [] for side in ("lower", "upper"))
        # The old sets' other parts and costs go, which can only make more points feasible.
        box = {"kind": "box", "lower": np.array([*lower, 0.0]), "upper": np.array([*upper, np.inf])}
        cost = {"kind": "linear", "q": np.append(np.zeros(len(lower)), way - 0.1)}
        members[rank] = Member([cost], [box], np.hstack([old.A, way * column]), old.b)
    return members, senses


def _with_an_idle_row(random, members, senses):
    rows = [random.normal(size=each.A.shape[1]) for each in members]
    return _with_row(members, senses, rows, 10 ** random.uniform(6, 20), "<=")


def _with_far_bounds(random, members, senses):
    far = 10 ** random.uniform(6, 20)

    def closed(spec):
        return spec | {side: spec[side].clip(-far, far) for side in {"lower", "upper"} & {*spec}}

    return [each._replace(sets=[*map(closed, each.sets)]) for each in members], senses


def _with_a_dear_reserve(random, members, senses):
    """One more agent, which can make up for any row, at a price that nobody pays."""
    eye = np.eye(len(senses))
    cost = {"kind": "linear", "q": np.full(2 * len(eye), 10 ** random.uniform(5, 12))}
    box = {"kind": "box", "lower": 0.0, "upper": random.choice([10.0, np.inf])}
    return [*members, Member([cost], [box], np.hstack([eye, -eye]), np.zeros(len(eye)))], senses


def _with_residue(random, members, senses):
    """Rounding in place of the zeros of each row that is used at all."""
    is_used = np.hstack([each.A for each in members]).any(axis=1, keepdims=True)
    faint = 10 ** random.uniform(-17, -13) * is_used
    return [m._replace(A=m.A + faint * random.normal(size=m.A.shape)) for m in members], senses


def _drawn(random, agents, change=None, decoy=None):
    """A decoy adds numbers of another magnitude, and leaves the answer as it is."""
    costs, spread = random.choice(COSTS), random.uniform(0, 3)
    members, senses = _members(random, agents - (decoy is _with_a_dear_reserve), costs)
    if change:
        members, senses = change(random, members, senses)
    plain = members, senses
    if decoy:
        members, senses = decoy(random, members, senses)
    units = []
    for member in members:  # a ball stays one only if all its entries have one unit
        is_round = any(spec["kind"] == "ball" for spec in member.sets)
        powers = random.uniform(-spread, spread, 1 if is_round else member.A.shape[1])
        units.append(10**powers * np.ones(member.A.shape[1]))
    row_units, (cost_unit,) = (10 ** random.uniform(-spread, spread, n) for n in (len(senses), 1))
    about = f"{costs} costs, units 1e±{spread:.1f}" + (
        decoy.__name__.replace("_", " ") if decoy else ""
    )
    is_sparse = random.random() < 0.3
    return Problem(members, senses, about, units, row_units, cost_unit, is_sparse, plain)


def coupled(random, agents):
    return _drawn(random, agents)


def infeasible(random, agents):
    return _drawn(random, agents, _over_budget)


def unbounded(random, agents):
    return _drawn(random, agents, _with_free_money)


def decoyed(random, agents):
    decoys = _with_an_idle_row, _with_far_bounds, _with_a_dear_reserve, _with_residue
    return _drawn(random, agents, decoy=random.choice(decoys))


def decoyed_infeasible(random, agents):
    decoy = random.choice([_with_an_idle_row, _with_far_bounds])
    return _drawn(random, agents, _over_budget, decoy)


def scaled(random, agents):
    """Decisions, rows and costs are each from 1e-12 to 1e12."""
    problem, (unit, row_unit, height) = _drawn(random, agents), 10 ** random.uniform(-12, 12, 3)
    return problem._replace(
        units=[unit * own for own in problem.units],
        row_units=row_unit * problem.row_units,
        cost_unit=height * problem.cost_unit,
        about=f"{problem.about}, decisions of {unit:.0e}, prices of {height / row_unit:.0e}",
    )


def far_start(random, agents):
    problem, far = scaled(random, agents), 10 ** random.uniform(0, 12)
    starts = [far * random.normal(size=len(unit)) for unit in problem.units]
    return problem._replace(starts=starts, about=f"{problem.about}, from {far:.0e} times that")


def vast(random, agents):
    """One more agent, up to 1e12 times the others, which gives all it can and so meets its own b.

    Its numbers are exact in binary, so the others' answer is as it was.
    """
    problem, size = _drawn(random, agents - 1), 2.0 ** random.integers(10, 41)
    column = random.integers(-2, 3, (problem.dimension, 1)) + 0.0
    price = central(*problem.plain).prices * [-1 if s == ">=" else 1 for s in problem.senses]
    q = -price @ column - random.uniform(0.1, 2) * (1 + np.abs(price) @ np.abs(column))
    box = {"kind": "box", "lower": np.zeros(1), "upper": np.full(1, size)}
    giant = Member([{"kind": "linear", "q": q}], [box], column, size * column[:, 0])
    first, *others = problem.members
    if is_bought := random.random() < 0.3:  # another agent has that b, which rounds its own
        first, giant = first._replace(b=first.b + giant.b), giant._replace(b=0 * giant.b)
    return problem._replace(
        members=[first, *others, giant],
        units=[*problem.units, np.ones(1)],
        row_units=2 ** np.round(np.log2(problem.row_units)),
        about=f"{problem.about}, one agent of {size:.0e}" + ", bought" * is_bought,
        can_be_settled=size < _UNSETTLED,
    )


def near_tie(random, agents):
    """Plants meet a demand at all but the same cost. A ridge decides, or else their order."""
    margin, wishes = 10 ** random.uniform(-12, -3), random.uniform(2, 8, agents)
    is_ridge, places = random.random() < 0.5, random.permutation(agents)
    answer = wishes if is_ridge else np.clip(wishes.sum() - 10 * places, 0, 10)
    members = []
    for wish, place in zip(wishes[:, None], places, strict=True):
        terms = [{"kind": "linear", "q": np.full(1, 1 + margin * place * (not is_ridge))}]
        terms += [{"kind": "squared_l2", "weight": margin, "center": wish}] * is_ridge
        box = {"kind": "box", "lower": np.zeros(1), "upper": np.full(1, 10.0)}
        members.append(Member(terms, [box], np.ones((1, 1)), wish))
    about = f"a {'ridge' if is_ridge else 'margin'} of {margin:.0e}"
    plain, units = (members, [">="]), np.ones((agents, 1))
    problem = Problem(*plain, about, units, np.ones(1), 1.0, False, plain, answer=answer)
    return problem._replace(can_be_settled=not is_ridge or margin > 1 / _UNSETTLED)


def case(seed):
    random = np.random.default_rng([seed, 0])
    families = dict.fromkeys((3, 9), infeasible) | dict.fromkeys((5, 7, 11, 17), decoyed)
    family = (families | {15: decoyed_infeasible, 19: unbounded}).get(seed % 20, coupled)
    if seed // 20 % 5 in (1, 2):
        family = (vast, scaled, far_start, vast, near_tie)[seed % 5]
    return Case(seed, family, int(random.integers(2, 9)), str(random.choice(GRAPHS)))


def judged(run, chosen):
    """`converged` is also said of a run that rightly finds that there is no answer."""
    status, problem = run["status"], chosen.problem()
    members, senses = problem.members, problem.senses
    if status in ("refused", "max_steps", "stalled"):
        return status if problem.can_be_settled or status == "refused" else UNSETTLED
    if status == "diverged":
        is_true = chosen.family is unbounded and "seems unbounded" in run["reason"]
        return "converged" if is_true else "blew up"
    if status == "no_consensus":
        named = [
            k for k in map(int, re.findall(r"\d+", run["reason"])) if k < len(problem.plain[1])
        ]
        rows = slice(None) if "..." in run["reason"] else named
        return "converged" if central(*problem.plain, rows).least == np.inf else "false cause"
    if chosen.family in (infeasible, decoyed_infeasible, unbounded):
        return "wrong"
    decisions = [
        np.array(z) / unit for z, unit in zip(run["decisions"], problem.units, strict=True)
    ]
    if problem.answer is not None:
        return "converged" if np.allclose(np.ravel(decisions), problem.answer, 0, 1e-5) else "wrong"
    if chosen.family is vast:  # the others must be right as if it were not there
        *members, giant = members
        *decisions, z = decisions
        members[0] = members[0]._replace(b=members[0].b + (giant.b - giant.A @ z))
    cost, broken, outside = cost_and_misses(members, senses, decisions)
    least, size = central(*problem.plain).least, max(1, np.abs(np.concatenate(decisions)).max())
    is_right = abs(cost - least) <= 1e-6 * max(1, abs(least)) and broken <= 1e-6 * size
    return "converged" if is_right and outside <= 1e-9 * size else "wrong"
