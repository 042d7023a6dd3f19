"""Carry a checkpoint of format 1 over into today's loop.

The states, multipliers, codec copies, ledger and history go on. Edge weights, the local solver's
warm start and the stopping test begin afresh, and work is counted from here.
"""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.runtime.running.history import COUNTS
from mpi_agents.runtime.running.loop import Loop

State = dict[str, Array]


def migrated(old: State, loop: Loop) -> State:
    new = loop.snapshot() | {
        name: old[name] for name in ("seconds", "computing", "waiting", "control")
    }
    new |= _method(old, loop) | _exchange(old, loop) | _history(old, loop)
    if loop.test:
        steps = ("test.due", "test.look_at", "test.last_look")
        new |= {name: new[name] + old["exchange.rounds"] for name in steps}
        new["test.mark"] = new["method.x"]
    return new


def _points(rows: Array, loop: Loop) -> Array:
    """Points, or messages made of points, in the basis that the run now works in."""
    basis = loop.method.agent.problem.basis
    if basis is None or not rows.size:
        return rows
    points = rows.reshape(-1, len(basis))
    return np.array([np.linalg.solve(basis, point) for point in points]).reshape(rows.shape)


def _forces(rows: Array, loop: Loop) -> Array:
    basis = loop.method.agent.problem.basis
    return rows if basis is None else (rows[..., None, :] @ basis)[..., 0, :]


def _method(old: State, loop: Loop) -> State:
    method, m = loop.method, len(loop.method.x)
    own = {name.removeprefix("method."): old[name] for name in old if name.startswith("method.")}
    if "inner" in method.saved:  # a user's, whose saved names still hold
        parts = {f"inner.{name}": value for name, value in own.items()}
        x = own.get("message", method.x)[:m]
        return {f"method.{name}": value for name, value in (parts | {"x": x, "before": x}).items()}
    message = _points(own["message"], loop)
    parts = {"x": message[:m]}
    if "edges" in method.saved:
        # The targets are taken from the next messages, as at the first step.
        parts["edges.y"] = _forces(own["multipliers"], loop)
        parts["edges.u_i"] = parts["edges.u_j"] = method.agent.edge_zeros() + message
        window = loop.snapshot()["method.edges.sigma.due"]
        parts["edges.sigma.due"] = old["exchange.rounds"] + window
    elif "midpoints" in method.saved:
        parts["multiplier"] = _forces(own["multiplier"], loop)
        parts["midpoints"] = message - _points(own["offsets"], loop)
    elif "correction" in method.saved:
        parts |= {"correction": _points(own["correction"], loop), "alpha": own["alpha"]}
    elif "multiplier" in method.saved:
        parts |= {"multiplier": message[m:], "alpha": own["alpha"]}
    return {f"method.{name}": value for name, value in parts.items()}


def _exchange(old: State, loop: Loop) -> State:
    sent = old["exchange.rounds"] - old["exchange.skipped"]
    counts = np.outer([1, loop.exchange.ledger.whole_bytes, 0], sent)
    new = {"exchange.step": old["exchange.rounds"], "exchange.ledger.others": counts}
    if "exchange.copies" in old:
        mine, theirs = np.split(_points(old["exchange.copies"], loop), [-len(sent)])
        new["exchange.copies"] = np.vstack([np.broadcast_to(mine, theirs.shape), theirs])
    return new


def _history(old: State, loop: Loop) -> State:
    step, seconds, messages, objective = old["history.rows"][:, :4].T
    counts = np.zeros((len(step), len(COUNTS)))
    counts[:, 0], counts[:, 1] = messages, messages * loop.exchange.ledger.whole_bytes
    rows = np.column_stack([step, seconds, objective, counts, old["history.rows"][:, 4:]])
    return {"history.rows": rows, "history.density": old["history.density"]}
