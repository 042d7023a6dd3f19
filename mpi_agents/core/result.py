"""What a run gives back."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from mpi_agents.core.arrays import Array

_NOT_STORED = ("estimate", "decision", "runs", "_job")
_OPTIONAL = (
    "decisions",
    "decision_names",
    "rows",
    "bus_prices",
)  # left out of JSON if all are None


@dataclass(frozen=True)
class Traffic:
    """The ledger of a run, summed over the ranks. A figure that was not stored is None.

    Attributes
    ----------
    messages, bytes, lost : int
        The state messages, their payload, and how many of them were lost.
    control_bytes : int
        What the ranks handed to collectives.
    setup_bytes, setup_rounds : int
        What set-up would cost on a spanning tree of the graph.
    ack_bytes, resent_bytes : int
        The parts of `bytes` that number and acknowledge messages, and that repeat them.
    rounds : int
        The steps in which anything was sent.
    """

    messages: int
    bytes: int
    control_bytes: int
    lost: int = 0
    setup_bytes: int | None = None
    setup_rounds: int | None = None
    ack_bytes: int = 0
    resent_bytes: int = 0
    rounds: int | None = None


class Order(NamedTuple):
    """Which messages each step of one agent took: all that an asynchronous run owes to timing."""

    packed: Array  # a byte for each step and neighbour, the datagrams taken; deflated
    steps: int
    reported_at: int  # the step after which the agent had the estimate that was reported

    @classmethod
    def of(cls, counts: Array, reported_at: int) -> "Order":
        packed = np.frombuffer(zlib.compress(counts.tobytes()), np.uint8)
        return cls(packed, len(counts), reported_at)

    def counts(self) -> Array:
        counts = np.frombuffer(zlib.decompress(self.packed.tobytes()), np.uint8)
        return counts.reshape(self.steps, len(counts) // max(self.steps, 1))


class WorkDone(NamedTuple):
    """Totals over all ranks."""

    gradients: int
    proxes: int
    data_passes: float  # a whole number, but for batches


class Record(NamedTuple):
    """The details of a run for its folder, on rank 0. The tables map a column to its values."""

    history: dict[str, Array]
    edges: dict[str, Array]
    ranks: dict[str, Array]
    states: Array  # by sample, agent and coordinate; only the first coordinates of a long x
    timeline: dict[str, Array]  # by sample and agent; but `ages` has a row for each agent
    orders: Sequence[Order] = ()  # of an asynchronous run, for each agent
    extremes: Array | None = None  # by sample: the agents' least and greatest in the further ones


@dataclass(eq=False)
class Result:
    """The same on every rank, except for `estimate` and `decision`, and what only rank 0 gathers.

    Of a coupled problem, x holds the prices, and `objective` and `violation` are the decisions'.
    """

    method: str
    graph: str
    codec: str
    status: str
    steps: int
    x: Array  # the mean of the agents' estimates
    objective: float
    disagreement: float
    violation: float
    seconds: float
    traffic: Traffic
    reason: str = ""  # why the status is not a success
    settings: dict[str, Any] = field(default_factory=dict)
    shared_curvature: str = "scalar"
    predicted_seconds: float | None = None
    names: list[str] | None = None  # of the entries of x
    estimate: Array | None = field(default=None, repr=False)  # this agent's x_i, a point of Ω_i
    runs: tuple["Result", ...] = field(default=(), repr=False)  # all runs of a comma list
    seed: int = 0
    label: str = ""  # the method with the parameters that were given
    parameters: dict[str, Any] = field(default_factory=dict)  # as used; None is automatic
    aids: list[str] = field(default_factory=list)  # what was added to the published method
    means: dict[str, str] = field(default_factory=dict)  # what set-up chose
    work: WorkDone | None = None
    stopping: dict[str, int] | None = None  # the test's bytes and rounds on a spanning tree
    tuning: dict[str, Any] | None = None
    safeguard: dict[str, int] | None = None  # if it acted: the first step, and at how many agents
    agent_steps: list[int] | None = None  # None in a run that was stored without them
    free: bool = False  # then `steps` is the least of those
    agents: int = 0
    swept: dict[str, Any] = field(default_factory=dict)  # its value of each option with a list
    graph_facts: dict[str, Any] | None = None  # edges, diameter and spectral_gap
    test: dict[str, Any] | None = None  # the accuracy or rmse of x; the rows; the agents' own
    model: dict[str, Any] | None = field(default=None, repr=False)  # how x predicts, if it does
    projected: bool = False  # the method left an Ω_i, so `estimate` is not its own state
    scale: float = 1.0  # what errors are relative to if the answer, or a coupled cost, is 0
    form: str = "consensus"  # or "coupled"
    # Only a coupled problem has these.
    decision: Array | None = field(default=None, repr=False)  # this agent's z_i, a point of Ω_i
    decisions: list[Array] | None = field(default=None, repr=False)  # of each agent, on rank 0
    decision_names: list[list[str] | None] | None = field(default=None, repr=False)
    rows: dict[str, list[Any]] | None = field(default=None, repr=False)  # sense, use and limit
    bus_prices: dict[str, float] | None = field(default=None, repr=False)  # of a grid, by bus

    @property
    def ok(self) -> bool:
        """Whether the run converged, or completed its set number of steps."""
        return self.status in ("converged", "completed")

    @property
    def measure(self) -> str | None:
        """What `test` holds, if there were test rows."""
        return next((name for name in ("accuracy", "rmse") if name in (self.test or ())), None)

    def to_json(self) -> dict[str, Any]:
        """JSON has no NaN or infinity, so those become null."""
        fields = {name: value for name, value in vars(self).items() if name not in _NOT_STORED}
        if all(fields[name] is None for name in _OPTIONAL):
            fields = {name: value for name, value in fields.items() if name not in _OPTIONAL}
        fields |= {"traffic": vars(self.traffic), "work": self.work and self.work._asdict()}
        return dict(_as_json(fields))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        fields = {name: stored[name] for name in cls.__dataclass_fields__ if name in stored}
        for name in ("objective", "disagreement", "violation"):
            fields[name] = math.nan if stored[name] is None else float(stored[name])
        fields |= {"x": np.array(stored["x"], float), "traffic": Traffic(**stored["traffic"])}
        fields["work"] = WorkDone(**stored["work"]) if stored.get("work") else None
        if stored.get("decisions") is not None:
            fields["decisions"] = [np.array(z, float) for z in stored["decisions"]]
        if "decisions" in stored:
            rows = {
                name: np.array(stored["rows"][name], float).tolist() for name in ("use", "limit")
            }
            fields["rows"] = {"sense": list(stored["rows"]["sense"])} | rows
        return cls(**fields)


def best_of(results: Sequence[Result]) -> Result:
    """The first that converged, or else the first that completed."""
    return min(results, key=lambda result: (result.status != "converged", not result.ok))


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _as_json(value.tolist())
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
