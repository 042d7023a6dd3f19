"""Fits on several classes, and fits with a weight for each row, that nobody chose."""

import numpy as np
from scipy import sparse

from tests.soak.families import BOUNDS, GRAPHS, PENALTIES, Case, Problem, fit, raw_columns


def row_weights(random, rows):
    """Counts, some of them 0; or weights over four orders of magnitude."""
    if random.random() < 0.5:
        return np.append(1.0, random.poisson(1.5, rows - 1))
    return 10 ** random.uniform(-2, 2, rows)


def weighted(random, agents):
    """Any other loss. With rows of no weight, a plane may separate what is left: so a ridge."""
    problem = fit(random, agents)
    ridge = {"kind": "squared_l2", "weight": np.append(np.full(problem.dimension - 1, 0.1), 0)}
    for terms, _ in problem.specs:
        terms[0]["weight"] = row_weights(random, len(terms[0]["b"]))
        terms += [ridge] * (terms[0]["kind"] == "logistic")
    return problem._replace(about=f"weighted {problem.about}")


def softmax(random, agents):
    """Raw columns and free intercepts. The rows are sorted by class, skewed or shuffled."""
    classes, count = int(random.integers(2, 8)), round(2 * 40 ** random.random() ** 1.5)
    rows = round(count * random.uniform(1.5, 4)) + 10 * agents + classes
    X = raw_columns(random, rows, count)
    means, spreads = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1.0)
    is_used = random.random((count, 1)) < min(1, 8 / count)
    truth = random.normal(size=(count, classes)) * is_used / spreads[:, None]
    b = ((X - means) @ truth + random.gumbel(size=(rows, classes))).argmax(axis=1)
    b[:classes] = range(classes)
    weights = row_weights(random, rows) if (is_weighted := random.random() < 0.5) else np.ones(rows)
    weights[:classes] = 1.0  # a class with no rows has no finite intercept

    def for_each_class(on_columns, on_intercept):
        return np.tile(np.append(np.full(count, on_columns), on_intercept), classes)

    penalty, bound = random.choice(PENALTIES), random.choice(BOUNDS)
    if penalty == "none" and bound in ("none", "positive"):
        penalty = "ridge"  # a plane may separate the classes
    weight, side = 10 ** random.uniform(-1, 1) / agents, np.abs(truth).max() / 2 + 0.01
    kinds = {"ridge": ["squared_l2"], "l1": ["l1"], "elastic net": ["squared_l2", "l1"]}
    shared = [
        {"kind": kind, "weight": for_each_class(weight, 0)} for kind in kinds.get(penalty, [])
    ]
    shared += [{"kind": "l2", "weight": weight}] * (penalty == "norm")
    upper = for_each_class(side, np.inf)
    sets = {
        "box": [{"kind": "box", "lower": -upper, "upper": upper}],
        "positive": [{"kind": "box", "lower": for_each_class(0, -np.inf), "upper": np.inf}],
        "ball": [{"kind": "ball", "center": 0.0, "radius": np.linalg.norm(truth) + 0.01}],
    }.get(bound, [])

    dealing = random.choice(["sorted", "skewed", "shuffled"])
    if dealing == "skewed":  # an agent may get no row
        shares = random.dirichlet([0.3] * agents, classes)
        owners = np.array([random.choice(agents, p=shares[label]) for label in b])
        dealt = [np.flatnonzero(owners == agent) for agent in range(agents)]
    else:
        order = b.argsort(kind="stable") if dealing == "sorted" else random.permutation(rows)
        dealt = np.array_split(order, agents)
    A, is_sparse = np.column_stack([X, np.ones(rows)]), random.random() < 0.3
    stored, specs = sparse.csr_array if is_sparse else np.asarray, []
    for mine in dealt:
        data = {"A": stored(A[mine]), "b": b[mine], "classes": classes, "weight": weights[mine]}
        specs.append(([{"kind": "softmax"} | data, *shared], sets))
    basis = np.diag(np.append(1 / spreads, 1.0))
    basis[-1, :-1] = -means / spreads
    about = f"{classes} classes, {penalty}, bound {bound}, {dealing}"
    about += ", sparse" * is_sparse + ", weighted" * is_weighted
    return Problem(specs, classes * (count + 1), about, basis=np.kron(np.eye(classes), basis))


def case(seed):
    random = np.random.default_rng([seed, 0])
    family = (softmax, softmax, weighted)[seed % 3]
    return Case(seed, family, int(random.integers(2, 9)), str(random.choice(GRAPHS)))
