"""Problems that nobody chose. A seed fixes the family, the agents, the graph and the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.soak import magnitudes
from tests.support.problems import build_agent, random_mix

LOSSES = "least_squares", "logistic", "huber", "absolute", "hinge"
PENALTIES = "ridge", "l1", "elastic net", "norm", "none"
BOUNDS = "none", "none", "box", "positive", "ball"
GRAPHS = "ring", "path", "star", "complete"


class Problem(NamedTuple):
    specs: list  # each agent's (terms, sets)
    dimension: int
    about: str
    planted: np.ndarray | None = None  # a minimiser, if the problem was built around one
    is_unique: bool = False
    basis: np.ndarray | None = None  # else x = basis · z is what the oracle should solve for
    starts: np.ndarray | None = None  # of each agent
    can_be_settled: bool = True  # in float64

    def given(self, rank):
        """The keywords of `solve`."""
        objective, constraint = build_agent(self.specs[rank])
        start = None if self.starts is None else self.starts[rank]
        return {
            "objective": objective,
            "constraint": constraint,
            "start": start,
            "dim": self.dimension,
        }


def raw_columns(random, rows, count):
    """Columns as a spreadsheet has them, each kind in a random share."""
    columns, shares = [], random.dirichlet([0.3, 0.3, 0.3, 0.3, 0.1, 0.5, 1.0])
    while len(columns) < count:
        kind = random.choice(7, p=shares) if columns else random.integers(3)
        if kind == 0:  # years
            columns.append(random.integers(1990, 2020, rows) * 1.0)
        elif kind == 1:  # prices
            columns.append(np.round(random.lognormal(random.uniform(2, 12), 0.5, rows), 2))
        elif kind == 2:  # counts
            columns.append(random.poisson(10 ** random.uniform(-0.3, 2), rows) * 1.0)
        elif kind == 3:  # dummies that sum to the intercept
            levels = random.integers(2, 7)
            columns.extend(np.eye(levels)[:, random.permutation(rows) % levels])
        elif kind == 4:  # a near copy
            twin = columns[random.integers(len(columns))]
            columns.append(
                twin + 10 ** random.uniform(-3, -1) * twin.std() * random.normal(size=rows)
            )
        elif kind == 5:  # mostly zeros
            columns.append(random.exponential(size=rows) * (random.permutation(rows) < rows / 10))
        else:
            columns.append(random.normal(size=rows) * 10 ** random.uniform(-2, 2))
    return np.array(columns[:count]).T


def fit(random, agents):
    """A loss with a penalty and a bound, on raw columns and a free intercept."""
    count = round(5 * 60 ** random.random() ** 2)  # from 5 to 300, and mostly few
    rows = round(count * random.uniform(1.5, 4)) + 10 * agents
    loss, penalty, bound = (random.choice(kinds) for kinds in (LOSSES, PENALTIES, BOUNDS))
    X = raw_columns(random, rows, count)
    if is_sorted := random.random() < 0.3:
        # The default sort orders ties differently on each processor.
        X = X[X[:, random.integers(count)].argsort(kind="stable")]
    means, spreads = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1.0)
    truth = random.normal(size=count) * (random.random(count) < min(1, 8 / count)) / spreads
    b = (X - means) @ truth + random.normal(size=rows)
    if loss in ("logistic", "hinge"):
        b = np.where(b > np.median(b), 1.0, -1.0)
        if loss == "logistic" and penalty == "none" and bound in ("none", "positive"):
            penalty = "ridge"  # a plane may separate the classes
    weight = 10 ** random.uniform(-1, 1) / agents
    penalised = np.append(np.ones(count), 0.0)
    shared = [{"kind": "squared_l2", "weight": weight * penalised}] * (
        penalty in ("ridge", "elastic net")
    )
    shared += [{"kind": "l1", "weight": weight * penalised}] * (penalty in ("l1", "elastic net"))
    shared += [{"kind": "l2", "weight": weight}] * (penalty == "norm")
    side = np.append(np.full(count, np.abs(truth).max() / 2 + 0.01), np.inf)
    sets = {
        "box": [{"kind": "box", "lower": -side, "upper": side}],
        "positive": [
            {"kind": "box", "lower": np.append(np.zeros(count), -np.inf), "upper": np.inf}
        ],
        "ball": [{"kind": "ball", "center": 0.0, "radius": np.linalg.norm(truth) + 0.01}],
    }.get(bound, [])
    A, is_sparse = np.column_stack([X, np.ones(rows)]), random.random() < 0.3
    specs = []
    for mine in np.array_split(np.arange(rows), agents):
        data = {
            "kind": loss,
            "A": sparse.csr_array(A[mine]) if is_sparse else A[mine],
            "b": b[mine],
        }
        specs.append(([data | ({"delta": 1.0} if loss == "huber" else {}), *shared], sets))
    basis = np.diag(np.append(1 / spreads, 1.0))
    basis[-1, :-1] = -means / spreads
    about = f"{loss}, {penalty}, bound {bound}" + ", sparse" * is_sparse + ", sorted" * is_sorted
    return Problem(specs, count + 1, about, basis=basis)


def program(random, agents):
    """A degenerate LP or QP in mixed units, built around a point and its multipliers."""
    m = round(np.exp(random.uniform(np.log(4), np.log(60))))
    count = round(m * random.uniform(0.5, 2)) + agents
    x = random.exponential(size=m) * (random.random(m) < 0.6)
    G = random.normal(size=(count, m)) * (random.random((count, m)) < max(3 / m, random.random()))
    G[np.arange(count), random.integers(m, size=count)] = 1.0
    G[-1] = G[0] + G[1]  # a row that depends on others
    is_equation = np.arange(count) < random.uniform(0, 0.4) * m
    is_tight = is_equation | (random.random(count) < 0.6)
    h = G @ x + ~is_tight * random.exponential(size=count)
    # Some tight rows and bounds bear no force.
    forces = is_tight * (random.random(count) < 0.7) * random.exponential(size=count)
    forces *= np.where(is_equation, random.choice([-1, 1], count), 1)
    held = (x == 0) * (random.random(m) < 0.7) * random.exponential(size=m)
    root = random.normal(size=(random.choice([0, m // 3 + 1, 2 * m]), m)) / m**0.5
    P = root.T @ root
    q = held - forces @ G - P @ x
    upper = np.where(random.random(m) < 0.5, x + 10 ** random.uniform(0, 3, m), np.inf)

    spread = random.uniform(0, 3)
    unit, row_unit, height = (10 ** random.uniform(-spread, spread, n) for n in (m, count, 1))
    G, h, share = G * row_unit[:, None] / unit, h * row_unit, height[0] / agents
    cost = {"kind": "linear", "q": share * q / unit}
    if len(root):
        cost |= {"kind": "quadratic", "P": share * P / np.outer(unit, unit)}
    stored, specs = random.choice([np.asarray, sparse.csr_array]), []
    for mine in np.array_split(random.permutation(count), agents):
        blocks = {"affine": mine[is_equation[mine]], "polyhedron": mine[~is_equation[mine]]}
        sets = [{"kind": k, "A": stored(G[at]), "b": h[at]} for k, at in blocks.items() if len(at)]
        specs.append(([cost], [{"kind": "box", "lower": 0.0, "upper": upper * unit}, *sets]))
    about = f"{'QP' if len(root) else 'LP'}, {count} rows, units 1e±{spread:.1f}"
    return Problem(specs, m, about, x * unit, len(root) > m)


def lens(random, agents):
    """Two sets that barely meet, and a cost whose minimiser is on the rim of what they share."""
    m = int(random.integers(2, 13))
    along, across = np.linalg.qr(random.normal(size=(m, 2)))[0].T
    angle, unit = 10 ** random.uniform(-2, -0.7), 10 ** random.uniform(-2, 2)
    x = unit * random.normal(size=m)
    normals = np.sin(angle) * along + np.cos(angle) * np.outer([1, -1], across)
    cost = {"kind": "linear", "q": -random.uniform(0.5, 2) * normals.sum(axis=0) / np.sin(angle)}
    terms = [cost] + [{"kind": "squared_l2", "weight": 1 / unit, "center": x}] * random.integers(2)
    radii, kinds = unit * random.uniform(0.5, 2, 2), ["ball", random.choice(["ball", "polyhedron"])]
    pair = [
        {"kind": kind, "center": x - radius * normal, "radius": radius}
        if kind == "ball"
        else {"kind": kind, "A": normal[None], "b": normal[None] @ x}
        for kind, radius, normal in zip(kinds, radii, normals, strict=True)
    ]
    places = random.permutation([0, 1, *random.integers(3, size=agents - 2)])
    specs = [(terms, pair[place : place + 1]) for place in places]
    return Problem(specs, m, f"ball and {kinds[1]} at an angle of {2 * angle:.3f}", x, True)


def mix(random, agents):
    """Terms and sets of all kinds."""
    specs, m = random_mix(int(random.integers(1 << 40)), agents)
    return Problem(specs, m, "all kinds")


def vast(random, agents):
    """One agent is up to 1e12 times the others."""
    specs, x, about, can_be_settled = magnitudes.with_a_vast_agent(random, agents)
    return Problem(specs, len(x), about, x, True, can_be_settled=can_be_settled)


def scaled(random, agents):
    """The answer is from 1e-12 to 1e12."""
    specs, x = magnitudes.planted(random, agents)
    unit, height = 10 ** random.uniform(-12, 12, 2)
    specs = magnitudes.in_units(specs, unit, height)
    return Problem(specs, len(x), f"an answer of {unit:.0e}", unit * x, True)


def far_start(random, agents):
    """The same, from up to 1e12 times as far off."""
    problem, far = scaled(random, agents), 10 ** random.uniform(0, 12)
    starts = far * np.abs(problem.planted).max() * random.normal(size=(agents, problem.dimension))
    starts[1:] = starts[0] if random.random() < 0.5 else starts[1:]
    return problem._replace(starts=starts, about=f"{problem.about}, from {far:.0e} times that")


def idle(random, agents):
    """A program or a mix, beside a set that binds nothing."""
    problem = (program, scaled)[random.integers(2)](random, agents)
    x = problem.planted
    extra = magnitudes.idle_set(random, len(x), len(x) * np.abs(x).max() or 1.0)
    for _, sets in problem.specs[: random.choice([1, agents])]:
        sets.append(extra)
    return problem._replace(about=f"{problem.about}, an idle {extra['kind']}")


class Case(NamedTuple):
    seed: int
    family: Callable
    agents: int
    graph: str

    def problem(self):
        return self.family(np.random.default_rng([self.seed, 1]), self.agents)


def case(seed):
    random = np.random.default_rng([seed, 0])
    usual, extreme = (fit, program, lens, fit, mix), (vast, scaled, far_start, vast, idle)
    family = (extreme if seed // 5 % 5 in (1, 2) else usual)[seed % 5]
    return Case(seed, family, int(random.integers(2, 9)), str(random.choice(GRAPHS)))
