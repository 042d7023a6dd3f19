"""The door for what earlier releases stored. No other module knows of an earlier format."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.parameters import Uses, automatic_in
from mpi_agents.core.result import Record, Result
from mpi_agents.core.state import State
from mpi_agents.methods import BUILT_IN, METHODS
from mpi_agents.model.coordinates import RebasedProblem
from mpi_agents.runtime.checkpoints import FORMAT
from mpi_agents.runtime.history import COLUMNS, COUNTS, KEPT_COORDINATES, TIMELINE
from mpi_agents.runtime.options import OPTIONS
from mpi_agents.runtime.user_state import INDEX, UserState, read_index

if TYPE_CHECKING:
    from mpi_agents.runtime.loop import Loop

# Up to format 4, a checkpoint's keys were the paths of attributes.
_RENAMED = {
    r"^method\.(work|local|edges)\.": r"agent.\1.",
    r"^method\._prox\.": "agent.prox.",
    r"^method\._response\.": "agent.subgradients.",
    r"^codec\.": "codecs.0.",
    r"^codec(\d+)\.": r"codecs.\1.",
}
_RENAMED_PARTS = {
    "force": "dual",
    "slope": "gradient",
    "is_careful": "is_accurate",
    "stiffness": "rho",
    "deaf": "suspended",
    "guard": "safeguard",
    "calmest": "best",
    "mailbox": "delayed",
    "lanes": "windows",
    "cuts": "snapshots",
    "look_at": "check_at",
    "last_look": "last_check",
    "still_looks": "still_checks",
    "doubt_at": "certify_at",
    "pull_mark": "dual_mark",
}
_MARKS = r"agent\.edges\.sigma\..*marks"
_BEFORE_STATE = len(COLUMNS) - len(TIMELINE)  # columns of a sample, up to format 3
# The dual variables and the points that mean the same under any preconditioner.
_CARRIED = {
    "sliding": (["agent.edges.y"], []),
    "admm": (["method.multiplier"], ["method.midpoints"]),
    "coca": (["method.multiplier"], []),
    "relaxed-admm": ([], ["method.v"]),
}


def upgraded_summary(stored: dict[str, Any]) -> dict[str, Any]:
    """summary.json, with all that today's has. Figures that were not stored stay unknown."""
    problem = {"strong_convexity": 0.0, "seeded": stored["problem"]["kind"] == "example"}
    # Checkpoints and records from before that option hold only with the set-up of their time.
    options = {"exact_setup": True} | stored["options"]
    options |= {name: each.default for name, each in OPTIONS.items() if name not in options}
    seed = options["seed"][0] if isinstance(options["seed"], list) else options["seed"]

    def upgraded_run(run: dict[str, Any]) -> dict[str, Any]:
        had_aids = run["method"] in ("pg-extra", "admm", "primal-dual") and "label" not in run
        is_built_in = run["method"] in BUILT_IN and "automatic" not in run
        label = run.get("label", "")
        return {
            "automatic": automatic_in(label, METHODS[run["method"]]) if is_built_in else [],
            "seed": seed,
            "agents": stored["agents"],
            "label": run["method"],
            "aids": ["unrecorded aids"] if had_aids else [],
            "form": "coupled" if "decisions" in run else "consensus",
        } | run

    later: dict[str, Any] = {
        "given": [],
        "swept": {},
        "other_seeds": [],
        "tunings": {},
        "versions": {},
    }
    changed = {"problem": problem | stored["problem"], "runs": [*map(upgraded_run, stored["runs"])]}
    return {"cost_model": None, **later, **stored, **changed, "options": options}


def upgraded_record(record: Record, result: Result) -> Record:
    """Steps stand for rounds. Of a long x, only the last sample has the further coordinates."""
    history = record.history
    history.setdefault("rounds", history.get("most_steps", history["step"]))
    further = result.x[record.states.shape[2] :]
    if record.extremes is not None or not len(further):
        return record
    extremes = np.full((len(record.states), 2, len(further)), np.nan)
    extremes[-1] = further
    return record._replace(extremes=extremes)


def upgraded_checkpoint(old: State, loop: "Loop") -> State:
    """Today's state for a loop at step 0. What was not saved begins afresh. This is collective.

    From formats 1 and 2, so does a built-in method whose step is automatic, but for its x and dual
    variables: the rest belongs to a preconditioner that set-up no longer chooses. Up to format 5, a
    model with classes may have had another basis, and keeps only its x.
    """
    version = int(old["format"])
    if version == FORMAT:
        return old
    if version < 5:
        old = {_renamed(key): value for key, value in old.items()}
    if version == 1:
        old = _from_format_1(old, loop)
    if "agent.edges.u_i" in old:
        u_i = old["agent.edges.u_i"]
        u_j = old["agent.edges.u_j"]
        old |= {"agent.edges.u": (u_i + u_j) / 2, "agent.edges.apart": (u_i - u_j) / 2}
    problem = loop.agent.problem
    is_outdated = version < 3 or (isinstance(problem, RebasedProblem) and problem.blocks > 1)
    is_restarted = is_outdated and Uses.SCALING in loop.method.uses and loop.agent.is_automatic
    if is_restarted:
        is_users_basis = version == 1 or (version == 2 and _is_users_basis(old, loop))
        old = _restarted(old, loop, is_users_basis)

    spent = loop.group.control_bytes
    with loop.group.together():
        fresh = loop.snapshot()
        new = fresh | old | _users_state(old, loop)
    loop.group.control_bytes = spent  # the ledger is that of the run, however it was stored
    for key in old:  # the σ of many prices was all diagonal
        if (rest := key.replace("edges.sigma.", "edges.sigma.rest.")) != key and rest in fresh:
            new[rest] = old[key]
    step = old["exchange.step"]
    if version < 4:  # the samples had no timeline
        places = [_BEFORE_STATE] * len(TIMELINE)
        new["history.rows"] = np.insert(old["history.rows"], places, np.nan, axis=1)
    if version == 3 and "agent.edges.strangers" in old:  # all edges kept time by the step
        new |= {"agent.edges.rounds": step * ~old["agent.edges.strangers"], "agent.edges.due": step}
    if version == 3 and "agent.edges.sigma.heard" in old:
        new["agent.edges.sigma.turns"] = (
            old["agent.edges.sigma.heard"] + new["agent.edges.sigma.turns"]
        )
    for key in (key for key in old if key in fresh and re.fullmatch(_MARKS, key)):
        new[key] = _with_anchors(old[key], new[key.removesuffix("marks") + "turns"])
    if loop.test and (version == 1 or is_restarted):
        new |= {key: fresh[key] for key in fresh if key.startswith("test.") and key != "test.spent"}
        new |= {key: fresh[key] + step for key in ("test.due", "test.check_at", "test.last_check")}
        new["test.mark"] = new.get("method.x", loop.method.x)
    return new


def _with_anchors(marks: Array, turns: Array) -> Array:
    """Up to format 5, the first mark was only the oldest, and not where the window began."""
    marks = marks.copy()
    for edge, since in enumerate((turns.ravel() - 1) % (len(marks) - 1)):
        marks[0, :, edge] = marks[-1 - since, :, edge]
    return marks


def _renamed(key: str) -> str:
    for pattern, replacement in _RENAMED.items():
        key = re.sub(pattern, replacement, key)
    if key.startswith(("method.", "codecs.")):  # a user may have chosen the rest
        return key
    return ".".join(_RENAMED_PARTS.get(part, part) for part in key.split("."))


def _users_state(old: State, loop: "Loop") -> State:
    """Up to format 3 each value was one array. A subclass of `Method` kept its own as `inner`."""
    parts = {"method.": loop.saved_method}
    parts |= {f"codecs.{k}.": part for k, part in enumerate(loop.saved_codecs)}
    new: State = {}
    for prefix, part in parts.items():
        is_current = prefix + INDEX in old and f"{prefix}inner.{INDEX}" not in old
        if is_current or not isinstance(part, UserState):
            continue
        values = {key: getattr(part.owner, name) for key, name in part.declared.items()}
        for start in (f"{prefix}inner.", prefix):
            if start + INDEX in old:
                values |= read_index(old, start)[0]
            for key in (key.removeprefix(start) for key in old if key.startswith(start)):
                if key.isidentifier():
                    values[key] = _like(values.get(key), old[start + key])
        new |= part.encoded(values, prefix)
    return new


def _like(first: object, stored: Array) -> Any:
    if not stored.ndim:
        return stored.item()
    return type(first)(stored) if isinstance(first, list | tuple) else stored


def _is_users_basis(old: State, loop: "Loop") -> bool:
    """Format 2 did not store its change of basis; but its history is in the user's coordinates."""
    sample = old["history.rows"][-1, _BEFORE_STATE:]
    is_far = not largest(old["method.x"][: len(sample)] - sample) <= largest(sample) / 2
    return not loop.group.max([is_far])[0]


def _restarted(old: State, loop: "Loop", is_users_basis: bool) -> State:
    problem = loop.agent.problem
    new = {k: v for k, v in old.items() if not k.startswith(("method.", "agent.")) or ".work." in k}
    x = old["method.x"]
    if is_users_basis:
        duals, points = _CARRIED.get(loop.method.name, ([], []))
        changes: dict[str, Callable[[Array], Array]] = dict.fromkeys(duals, problem.dual_from_user)
        changes |= dict.fromkeys([*points, "exchange.copies"], problem.from_user)
        for key in changes.keys() & old.keys():
            vectors = [changes[key](vector) for vector in old[key].reshape(-1, len(x))]
            new[key] = np.reshape(vectors, old[key].shape)
    else:
        first = _BEFORE_STATE if old["format"] < 4 else len(COLUMNS)
        sample = old["history.rows"][-1, first : first + min(len(x), KEPT_COORDINATES)]
        x = np.append(sample, problem.original.start[len(sample) :])
    loop.method._start(loop.agent, problem.from_user(x))
    return new


def _from_format_1(old: State, loop: "Loop") -> State:
    """It held a method's whole message, one count for the ledger, and fewer columns of history."""
    m = len(loop.method.x)
    message = old.get("method.message", loop.method.x)
    new = {key: old[key] for key in ("seconds", "computing", "waiting", "control")}
    new |= {key: old[key] for key in old if key.startswith("method.")} | {"method.x": message[:m]}
    if loop.agent.edges:  # u is taken from the next messages, as at the first step
        new |= dict.fromkeys(
            ["agent.edges.u_i", "agent.edges.u_j"], loop.agent.edge_zeros() + message
        )
        new["agent.edges.y"] = old["method.multipliers"]
    elif loop.method.name == "admm":
        new["method.midpoints"] = message - old["method.offsets"]
    elif loop.method.name == "primal-dual":
        new["method.multiplier"] = message[m:]

    size = max(loop.exchange.ledger.whole_bytes, default=0)
    sent = old["exchange.rounds"] - old["exchange.skipped"]
    new["exchange.step"] = old["exchange.rounds"]
    new["exchange.ledger.others"] = np.outer([1, size, 0], sent)
    if "exchange.copies" in old:
        mine, theirs = np.split(old["exchange.copies"], [-len(sent)])
        new["exchange.copies"] = np.vstack([np.broadcast_to(mine, theirs.shape), theirs])

    step, seconds, messages, objective = old["history.rows"][:, :4].T
    counts = np.outer(messages, [1, size] + [0] * (len(COUNTS) - 2))
    rows = np.column_stack([step, seconds, objective, counts, old["history.rows"][:, 4:]])
    return new | {"history.rows": rows, "history.density": old["history.density"]}
