"""Carry a checkpoint of an earlier format over into today's loop.

The states, multipliers, codec copies, ledger and history go on. Edge weights and the local
solver's warm start begin afresh. So does a built-in method whose step is automatic, from its
stored x and multipliers: the rest of its state belongs to a metric that set-up no longer chooses.
"""

from collections.abc import Callable

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.framework.stepping import Stepping
from mpi_agents.runtime.history import COLUMNS, COUNTS, TIMELINE
from mpi_agents.runtime.loop import Loop
from mpi_agents.runtime.user_state import INDEX

State = dict[str, Array]
_BEFORE_STATE = len(COLUMNS) - len(TIMELINE)  # columns of a sample, up to format 3

# The forces and the points that mean the same in any metric.
_CARRIED = {
    "sliding": (("edges.y",), ()),
    "admm": (("multiplier",), ("midpoints",)),
    "coca": (("multiplier",), ()),
    "relaxed-admm": ((), ("v",)),
}


def migrated(old: State, loop: Loop) -> State:
    """Call this on every rank."""
    if old["format"] == 3:
        return _from_format_3(old, loop)
    if is_first := old["format"] == 1:
        old = _as_format_2(old, loop)
    if "method.edges.y" in old:
        u_i = old["method.edges.u_i"]
        u_j = old["method.edges.u_j"]
        old = old | {"method.edges.u": (u_i + u_j) / 2, "method.edges.apart": (u_i - u_j) / 2}
    if is_restarted := isinstance(loop.method, Stepping) and loop.method.step_size is None:
        old = _restarted(old, loop, is_given_basis=is_first or _is_given_basis(old, loop))
    new = _over_a_fresh_state(old, loop)
    if loop.test and (is_first or is_restarted):
        fresh = loop.test.snapshot("test.")
        step = old["exchange.step"]
        steps = "test.due", "test.look_at", "test.last_look"
        new |= (
            fresh | {name: fresh[name] + step for name in steps} | {"test.spent": new["test.spent"]}
        )
        new["test.mark"] = new.get("method.x", loop.method.x)
    return new


def _over_a_fresh_state(old: State, loop: Loop) -> State:
    """What was not yet saved begins afresh. The earlier samples have no timeline."""
    new = {name: value for name, value in loop.snapshot().items() if INDEX not in name}
    kept = ("method.", "codec.")
    new |= {name: old[name] for name in old if name in new or name.startswith(kept)}
    places = [_BEFORE_STATE] * len(TIMELINE)
    return new | {"history.rows": np.insert(old["history.rows"], places, np.nan, axis=1)}


def _from_format_3(old: State, loop: Loop) -> State:
    """All of an agent's edges kept time by the step."""
    new = _over_a_fresh_state(old, loop)
    step = old["exchange.step"]
    if (strangers := old.get("method.edges.strangers")) is not None:
        new |= {"method.edges.rounds": step * ~strangers, "method.edges.due": step}
    if (turns := old.get("method.edges.sigma.heard")) is not None:
        new["method.edges.sigma.turns"] = turns + new["method.edges.sigma.turns"]
    return new


def _is_given_basis(old: State, loop: Loop) -> bool:
    """Format 2 did not store its change of basis; but its history is in the user's coordinates."""
    sample = old["history.rows"][-1, _BEFORE_STATE:]
    is_far = not largest(old["method.x"][: len(sample)] - sample) <= largest(sample) / 2
    return not loop.group.max([is_far])[0]


def _restarted(old: State, loop: Loop, is_given_basis: bool) -> State:
    method = loop.method
    problem = loop.method.agent.problem
    new = {name: old[name] for name in old if not name.startswith("method.") or ".work." in name}
    x = old["method.x"]
    sample = old["history.rows"][-1, _BEFORE_STATE:]
    if is_given_basis:
        forces, points = _CARRIED.get(method.name, ((), ()))
        changes: dict[str, Callable[[Array], Array]] = {"exchange.copies": problem.from_user}
        changes |= {f"method.{name}": problem.dual_from_user for name in forces}
        changes |= {f"method.{name}": problem.from_user for name in points}
        for name in changes.keys() & old.keys():
            new[name] = _in_each_vector(changes[name], old[name], len(x))
    else:
        x = np.append(sample, problem.original.start[len(sample) :])
    method.x = problem.from_user(x)
    method.begin()
    return new


def _in_each_vector(change: Callable[[Array], Array], rows: Array, m: int) -> Array:
    return np.array([change(vector) for vector in rows.reshape(-1, m)]).reshape(rows.shape)


def _as_format_2(old: State, loop: Loop) -> State:
    times = {name: old[name] for name in ("seconds", "computing", "waiting", "control")}
    return times | _method(old, loop) | _exchange(old, loop) | _history(old, loop)


def _method(old: State, loop: Loop) -> State:
    method = loop.method
    m = len(loop.method.x)
    own = {name.removeprefix("method."): old[name] for name in old if name.startswith("method.")}
    if "inner" in method.saved:  # a user's, whose saved names still hold
        parts = {f"inner.{name}": value for name, value in own.items()}
        x = own.get("message", method.x)[:m]
        return {f"method.{name}": value for name, value in (parts | {"x": x, "before": x}).items()}
    message = own["message"]
    parts = {"x": message[:m]}
    if "edges" in method.saved:
        # The targets are taken from the next messages, as at the first step.
        targets = method.agent.edge_zeros() + message
        parts |= {"edges.y": own["multipliers"], "edges.u_i": targets, "edges.u_j": targets}
    elif "midpoints" in method.saved:
        parts |= {"multiplier": own["multiplier"], "midpoints": message - own["offsets"]}
    elif "correction" in method.saved:
        parts |= {"correction": own["correction"], "alpha": own["alpha"]}
    elif "multiplier" in method.saved:
        parts |= {"multiplier": message[m:], "alpha": own["alpha"]}
    return {f"method.{name}": value for name, value in parts.items()}


def _exchange(old: State, loop: Loop) -> State:
    sent = old["exchange.rounds"] - old["exchange.skipped"]
    counts = np.outer([1, loop.exchange.ledger.whole_bytes, 0], sent)
    new = {"exchange.step": old["exchange.rounds"], "exchange.ledger.others": counts}
    if "exchange.copies" in old:
        mine, theirs = np.split(old["exchange.copies"], [-len(sent)])
        new["exchange.copies"] = np.vstack([np.broadcast_to(mine, theirs.shape), theirs])
    return new


def _history(old: State, loop: Loop) -> State:
    step, seconds, messages, objective = old["history.rows"][:, :4].T
    counts = np.zeros((len(step), len(COUNTS)))
    counts[:, 0] = messages
    counts[:, 1] = messages * loop.exchange.ledger.whole_bytes
    rows = np.column_stack([step, seconds, objective, counts, old["history.rows"][:, 4:]])
    return {"history.rows": rows, "history.density": old["history.density"]}
