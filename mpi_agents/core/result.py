"""What a run gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.model.problem import size_of

if TYPE_CHECKING:
    from mpi_agents.runtime.history import Order

SUCCESSES = ("converged", "completed")
_NOT_STORED = ("estimate", "decision", "runs", "_job")
_OF_COUPLED = ("decisions", "decision_names", "rows", "bus_prices")


class _Sent(NamedTuple):
    messages: int
    bytes: int
    control_bytes: int


class Traffic(_Sent):
    """Totals over all ranks. `messages` and `bytes` are the state messages, payload only.

    It unpacks into the first three, as scripts rely on.
    """

    lost: int
    setup_bytes: int | None  # None in a run that was stored without it
    setup_rounds: int | None
    ack_bytes: int  # the part of `bytes` that numbers and acknowledges messages
    resent_bytes: int  # and the part that repeats them
    rounds: int | None  # the steps in which anything was sent; None if it was stored without

    def __new__(
        cls,
        messages: int,
        bytes: int,
        control_bytes: int,
        lost: int = 0,
        setup_bytes: int | None = None,
        setup_rounds: int | None = None,
        ack_bytes: int = 0,
        resent_bytes: int = 0,
        rounds: int | None = None,
    ) -> Self:
        traffic = super().__new__(cls, messages, bytes, control_bytes)
        traffic.lost = lost
        traffic.setup_bytes = setup_bytes
        traffic.setup_rounds = setup_rounds
        traffic.ack_bytes = ack_bytes
        traffic.resent_bytes = resent_bytes
        traffic.rounds = rounds
        return traffic

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)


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
    orders: "Sequence[Order]" = ()  # of a free run, for each agent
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
    means: dict[str, str] = field(default_factory=dict)  # the metric, edge weights and local step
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
    # Only a coupled problem has these.
    decision: Array | None = field(default=None, repr=False)  # this agent's z_i, a point of Ω_i
    decisions: list[Array] | None = field(default=None, repr=False)  # of each agent, on rank 0
    decision_names: list[list[str] | None] | None = field(default=None, repr=False)
    rows: dict[str, list[Any]] | None = field(default=None, repr=False)  # sense, use and limit
    bus_prices: dict[str, float] | None = field(default=None, repr=False)  # of a grid, by bus

    @property
    def ok(self) -> bool:
        return self.status in SUCCESSES

    @property
    def measure(self) -> str | None:
        """What `test` holds, if there were test rows."""
        return next((name for name in ("accuracy", "rmse") if name in (self.test or ())), None)

    @property
    def is_infeasible(self) -> bool:
        """By so much that the objective may be too low."""
        if self.rows:
            size = largest(np.array([self.rows["use"], self.rows["limit"]]))
            return self.status != "converged" and self.violation > 1e-6 * size
        return self.violation > 1e-6 * size_of(self.x, self.scale)

    def to_json(self) -> dict[str, Any]:
        """JSON has no NaN or infinity, so those become null."""
        left_out = _NOT_STORED + _OF_COUPLED * (self.rows is None)
        fields = {k: v for k, v in vars(self).items() if k not in left_out}
        if self.decisions is not None:
            fields["decisions"] = [z.tolist() for z in self.decisions]
        fields |= {"x": self.x.tolist(), "traffic": self.traffic._asdict()}
        return dict(_finite(fields | {"work": self.work and self.work._asdict()}))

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
            rows = {name: list(stored["rows"][name]) for name in ("sense", "use", "limit")}
            fields["rows"] = rows | {k: np.array(rows[k], float).tolist() for k in ("use", "limit")}
        if "label" not in stored:  # format 1, where these three always had their aids
            is_ramped = stored["method"] in ("pg-extra", "admm", "primal-dual")
            fields |= {
                "label": stored["method"],
                "aids": (["unrecorded aids"] if is_ramped else []),
            }
        return cls(**fields)


def best_of(results: Sequence[Result]) -> Result:
    """The first that converged, or else the first that completed."""
    return min(results, key=lambda result: (result.status != "converged", not result.ok))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
