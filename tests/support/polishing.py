"""Polish a solver's x to rounding, and prove it optimal. This shares no code with the package.

Every kind is a smooth function plus elbows: a function c of the variables, with one slope where
c < 0 and another where c > 0. A condition c ≤ 0 has the slopes 0 and infinity. Newton's method
holds the elbows that are nearly at 0 there, and the optimality conditions then judge the guess.
"""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import expit, softmax

INF = np.inf


class Pieces:
    """The variables are x, and after it one for each largest row and each entry of an l1 ball."""

    def __init__(self, specs, x):
        self.m, self.smooth, self.balls, self.norms, self._blocks = len(x), [], [], [], []
        self.start = [*x]
        for spec in specs:
            self._add(spec, x)
        self.start = np.array(self.start)
        n = len(self.start)
        blocks = [
            np.column_stack(
                [np.pad(A, [(0, 0), (0, n - A.shape[1])]), *np.broadcast_arrays(A[:, 0], *rest)[1:]]
            )
            for A, *rest in self._blocks
        ]
        rows = np.vstack([np.empty((0, n + 3)), *blocks])
        rows = rows[np.isfinite(rows[:, n]) & (rows[:, -1] > rows[:, -2])]
        self.A, self.b = rows[:, :n], rows[:, n]
        self.low = np.append(rows[:, -2], [0.0] * len(self.balls))
        self.high = np.append(rows[:, -1], [INF] * len(self.balls))

    def _add(self, spec, x):
        kind, w, c = spec["kind"], spec.get("weight", 1.0), spec.get("center", 0.0) + 0 * x
        A, b, eye, elbows = (
            spec.get("A"),
            np.asarray(spec.get("b", 0.0)),
            np.eye(self.m),
            self._blocks.append,
        )
        if kind == "l1":
            elbows((eye, c, -np.asarray(w), w))
        elif kind == "absolute":
            elbows((A, b, -w, w))
        elif kind == "hinge":
            elbows((-np.where(b > 0, 1, -1)[:, None] * A, -1, 0, w))
        elif kind == "max_affine":
            elbows((np.hstack([self._wide(A), -np.ones((len(A), 1))]), -b, 0, INF))
            self.smooth.append({"kind": "extra", "at": len(self.start), "weight": w})
            self.start.append(np.max(A @ x + b))
        elif kind == "box":
            elbows((eye, spec["lower"], -INF, 0))
            elbows((eye, spec["upper"], 0, INF))
        elif kind in ("polyhedron", "affine"):
            elbows((A, b, 0 if kind == "polyhedron" else -INF, INF))
        elif kind == "simplex":
            elbows((eye, 0, -INF, 0))
            elbows((np.ones((1, self.m)), spec["total"], -INF, INF))
        elif kind == "l1_ball":
            for sign in (1, -1):
                elbows((np.hstack([self._wide(sign * eye), -eye]), sign * c, 0, INF))
            elbows(
                (
                    np.append(np.zeros(len(self.start)), np.ones(self.m))[None],
                    spec["radius"],
                    0,
                    INF,
                )
            )
            self.start += [*np.abs(x - c)]
        elif kind == "ball":
            self.balls.append((c, spec["radius"]))
        elif kind == "l2" and np.linalg.norm(x - c) < 1e-6:
            self.norms.append((c, w))
        else:
            self.smooth.append(spec)

    def _wide(self, A):
        return np.pad(A, [(0, 0), (0, len(self.start) - self.m)])

    def elbows(self, z):
        """Each one's value and gradient."""
        offsets = [z[: self.m] - center for center, _ in self.balls]
        values = [
            (d @ d / radius - radius) / 2
            for d, (_, radius) in zip(offsets, self.balls, strict=True)
        ]
        slopes = [
            self._wide(d[None] / radius) for d, (_, radius) in zip(offsets, self.balls, strict=True)
        ]
        return np.append(self.A @ z - self.b, values), np.vstack([self.A, *slopes])

    def derivatives(self, z, forces):
        """The smooth part's gradient, the sizes of what it sums, and the Lagrangian's Hessian."""
        m, (gradient, sizes), hessian = self.m, np.zeros((2, len(z))), np.zeros((len(z), len(z)))
        for spec in self.smooth:
            if spec["kind"] == "extra":
                gradient[spec["at"]] = sizes[spec["at"]] = spec["weight"]
                continue
            A, slopes, bends = _outer(spec, z[:m])
            gradient[:m] += slopes @ A
            sizes[:m] += (np.abs(slopes) + np.abs(bends) @ np.abs(A) @ np.abs(z[:m])) @ np.abs(A)
            hessian[:m, :m] += A.T @ bends @ A
        for force, (_, radius) in zip(forces[len(self.b) :], self.balls, strict=True):
            hessian[:m, :m] += force / radius * np.eye(m)
        return gradient, sizes, hessian


def _outer(spec, x):
    """A smooth term as φ(Ax): A, and φ's gradient and Hessian."""
    kind, w, eye = spec["kind"], spec.get("weight", 1.0), np.eye(len(x))
    d = x - spec.get("center", 0.0)
    if kind in ("constant", "linear", "quadratic"):
        P = spec.get("P", 0 * eye)
        return eye, P @ x + spec.get("q", 0.0), P
    if kind == "squared_l2":
        return eye, w * d, w * eye
    if kind == "l2":
        length = np.linalg.norm(d)
        return eye, w * d / length, w / length * (eye - np.outer(d, d) / length**2)
    A, b = spec["A"], np.asarray(spec["b"])
    if kind == "softmax":
        A, weights = np.kron(np.eye(spec["classes"]), A), w * np.ones(len(b))
        p = softmax((A @ x).reshape(spec["classes"], -1), axis=0)
        same_row = np.tile(np.diag(weights), (len(p), len(p)))
        bends = np.diag(np.ravel(weights * p)) - np.outer(p, p) * same_row
        return A, np.ravel(weights * (p - np.eye(len(p))[b].T)), bends
    if kind == "logistic":
        chance = expit(A @ x)
        return A, w * (chance - (b > 0)), w * np.diag(chance * (1 - chance))
    r, delta = A @ x - b, spec.get("delta", INF)
    return A, w * r.clip(-delta, delta), w * np.diag(1.0 * (np.abs(r) <= delta))


def polished(specs, x, units=1.0):
    """The minimiser near x; None if no guess of the elbows that hold it can be proved right."""
    pieces = Pieces(specs, x)
    scale = np.append(units * np.ones(len(x)), np.ones(len(pieces.start) - len(x)))
    values, normals = pieces.elbows(pieces.start)
    sizes = np.abs(normals) @ scale * max(1, *np.abs(pieces.start / scale))
    for near in 10.0 ** np.arange(-10, -2):
        held = (np.abs(values) <= near * sizes) | (pieces.low == -pieces.high) & (
            pieces.high == INF
        )
        slopes = np.where(held, 0.0, np.where(values > 0, pieces.high, pieces.low))
        if np.isfinite(slopes).all():
            z = _newton(pieces, held, slopes, scale)
            if _is_optimal(pieces, z, 1e-13 * sizes, scale):
                return z[: len(x)]
    return None


def _newton(pieces, held, slopes, scale):
    z, forces, n = pieces.start.copy(), slopes.copy(), len(scale)
    for center, _ in pieces.norms:
        z[: pieces.m], scale = center, np.append(np.zeros(pieces.m), scale[pieces.m :])
    for turn in range(8):
        values, normals = pieces.elbows(z)
        gradient, _, hessian = pieces.derivatives(z, forces)
        J, H = normals[held] * scale, hessian * np.outer(scale, scale)
        forces[held] = np.linalg.lstsq(J.T, -(gradient + slopes @ normals) * scale)[0]
        onto, free = np.linalg.lstsq(J, -values[held])[0], np.eye(n) - np.linalg.pinv(J, 1e-12) @ J
        slope = (gradient + forces @ normals) * scale + H @ onto
        along = np.linalg.lstsq(
            free @ H @ free + 1e-13 * np.abs(H).max() * np.eye(n), -free @ slope, 1e-12
        )[0]
        z += scale * (onto + free @ along) * (turn > 0)  # the first turn only finds the forces
    return z


def _is_optimal(pieces, z, rounding, scale):
    """Whether slopes that the elbows allow at z cancel the gradient."""
    values, normals = pieces.elbows(z)
    held = np.abs(values) <= rounding
    slopes = np.where(held, 0.0, np.where(values > 0, pieces.high, pieces.low))
    if not np.isfinite(slopes).all():
        return False
    gradient, sizes, _ = pieces.derivatives(z, slopes)
    left, columns = (gradient + slopes @ normals) * scale, (normals[held] * scale).T
    # A norm at its centre takes up any force on x within its weight.
    share = np.where(np.arange(len(z)) < pieces.m, 1e-6 if pieces.norms else 1.0, 1.0)
    if held.any():
        bounds = pieces.low[held], pieces.high[held]
        left = (
            left
            + columns @ lsq_linear(share[:, None] * columns, -share * left, bounds, "bvls", 1e-15).x
        )
    if pieces.norms and np.linalg.norm(left[: pieces.m]) <= sum(w for _, w in pieces.norms):
        left[: pieces.m] = 0.0
    return (
        np.abs(left).max()
        <= 1e-12 * ((sizes + np.abs(slopes) @ np.abs(normals)) * scale + 1e-3).max()
    )
