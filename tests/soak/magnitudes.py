"""Problems whose numbers lie far apart. Each is built around its only minimiser."""

import numpy as np

from tests.support.problems import build, random_mix

_VAST_KINDS = "squares", "ridge", "absolute", "l1", "hinge", "bound", "face", "whole"
_UNSETTLED = 1e-8 / np.finfo(float).eps  # further apart, the last bit outweighs the tolerance


def planted(random, agents):
    """Terms and sets of all kinds, a ridge, and the force that makes a short binary x optimal."""
    specs, m = random_mix(2 * int(random.integers(1 << 40)), agents)
    x = np.round(random.normal(size=m) * 64) / 64 * (random.random(m) < 0.8)
    x[random.integers(m)] = 1.0
    pull = sum(build(spec).subgradient(x) for terms, _ in specs for spec in terms)
    for _, sets in specs:
        sets.clear()
        if random.random() < 0.5:
            held, normal = _set_at(random, x)
            sets.append(held)
            pull = pull + normal * random.exponential() * (random.random() < 0.7)
    specs[int(random.integers(agents))][0].append({"kind": "linear", "q": -pull})
    return specs, x


def _set_at(random, x):
    """A set with x on its rim, and an outward normal there."""
    m, normal = len(x), np.round(random.normal(size=len(x)) * 8) / 8 + np.eye(len(x))[0] / 16
    kind = random.choice(["box", "ball", "polyhedron"])
    if kind == "box":
        is_held = random.random(m) < 0.3
        return {"kind": kind, "lower": np.where(is_held, x, x - 2), "upper": x + 3}, -1.0 * is_held
    if kind == "ball":
        return {"kind": kind, "center": x - normal, "radius": np.linalg.norm(normal)}, normal
    return {"kind": kind, "A": normal[None], "b": normal[None] @ x}, normal


def with_a_vast_agent(random, agents):
    """Its numbers are exact in binary, so x is at its least, and the others decide the rest.

    Also what it is, and whether float64 can settle the answer.
    """
    specs, x = planted(random, agents - 1)
    m, weight, kind = len(x), 2.0 ** random.integers(10, 41), random.choice(_VAST_KINDS)
    A = random.integers(-3, 4, (random.integers(1, m), m)) + 0.0
    A[:, 0] += ~A.any(axis=1)
    some, sets = weight * (random.permutation(m) < len(A)), []
    if kind in ("squares", "absolute", "whole"):
        A = np.vstack([A, np.eye(m)]) if kind == "whole" else A
        name = "absolute" if kind == "absolute" else "least_squares"
        term = {"kind": name, "A": A, "b": A @ x, "weight": weight}
    elif kind in ("ridge", "l1"):
        term = {"kind": "l1" if kind == "l1" else "squared_l2", "weight": some, "center": x}
    elif kind == "hinge":
        A, b = np.vstack([A, 0 * x]), np.append(-A @ x - random.integers(2, size=len(A)), 0)
        term = {"kind": "max_affine", "A": A, "b": b, "weight": weight}
    elif kind == "bound":
        term = {"kind": "linear", "q": some}
        sets = [{"kind": "box", "lower": np.where(some > 0, x, -np.inf), "upper": np.inf}]
    else:
        term = {"kind": "linear", "q": -weight * A[0]}
        sets = [{"kind": "polyhedron", "A": A[:1], "b": A[:1] @ x}]
    specs.insert(random.integers(agents), ([term], sets))
    return specs, x, f"{kind} times {weight:.0e}", kind != "face" or weight < _UNSETTLED


def in_units(specs, unit, height):
    """The problem in unit · x, with its values times `height`."""
    return [
        ([_term_in(spec, unit, height) for spec in terms], [_set_in(spec, unit) for spec in sets])
        for terms, sets in specs
    ]


def _term_in(spec, unit, height):
    power = {"l1": 1, "l2": 1, "squared_l2": 2}.get(spec["kind"], 0)
    factors = {"q": height / unit, "P": height / unit**2, "A": 1 / unit, "center": unit}
    factors["weight"] = height / unit**power
    return spec | {key: factor * spec[key] for key, factor in factors.items() if key in spec}


def _set_in(spec, unit):
    lengths = {"lower", "upper", "center", "radius", "b"} & {*spec}
    return spec | {key: unit * spec[key] for key in lengths}


def idle_set(random, m, unit):
    """One that is so large that it binds nothing."""
    size = unit * 10 ** random.uniform(3, 20)
    return [
        {"kind": "ball", "center": 0.0, "radius": size},
        {"kind": "l1_ball", "center": 0.0, "radius": size},
        {"kind": "box", "lower": -size, "upper": size},
        {"kind": "polyhedron", "A": random.normal(size=(1, m)), "b": np.array([size])},
    ][random.integers(4)]
