"""After the last step: reduce the agents' states and ledgers to a result and a record."""

import numpy as np

from mpi_agents.core.arrays import Array, largest, norm
from mpi_agents.core.errors import abridged
from mpi_agents.framework.declaring import parameters_of
from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.network.cost import CostModel
from mpi_agents.network.exchanges.plain import swap_states
from mpi_agents.runtime.planning.plan import Run
from mpi_agents.runtime.results.result import Record, Result, Traffic, WorkDone
from mpi_agents.runtime.running.history import COLUMNS, COUNTS
from mpi_agents.runtime.running.loop import Loop
from mpi_agents.runtime.stopping import verdicts
from mpi_agents.runtime.stopping.verdicts import Verdict

_STEPS = (
    "gradient",
    "projected gradient",
    "stored factorisation",
    "conjugate gradients",
    "multipliers",
)


def result_of(
    loop: Loop,
    run: Run,
    verdict: Verdict,
    names: list[str] | None,
    setup: SetupCost,
    cost: CostModel | None,
) -> Result:
    method, group, agent = loop.method, loop.group, loop.method.agent
    problem, estimate = agent.problem.original, np.array(method.estimate())
    total, zeros = group.sum([estimate, estimate == 0])
    # Agents agree to the tolerance, so where a kink or a bound holds one at 0, the answer is 0.
    x = np.where((zeros > 0) & (verdict.status == "converged"), 0.0, total / group.size)
    finite, (sent, payload, lost) = bool(np.isfinite(x).all()), loop.exchange.ledger.totals()
    gap = largest(swap_states(group, agent.neighbors, estimate) - estimate)
    distance = norm(x - problem.constraint.project(x)) if finite else np.nan
    growth = largest(method.x / agent.scales.lengths)
    kinds = [method.local_step_name() == name for name in _STEPS]
    fell_at = method.fell_back_at()
    peaks = group.max(
        [gap, distance, growth, loop.seconds, sent, payload, -fell_at, *kinds]
    ).tolist()
    disagreement, violation, growth, seconds, most_sent, most_payload, minus_fell_at, *kinds = peaks
    value = problem.objective.value(x) if finite else np.nan
    counts = [sent, payload, group.control_bytes, lost, fell_at < np.inf, *method.work.counts()]
    objective, *totals = group.sum([value, *counts]).tolist()
    sent, payload, control, lost, fallen, *work = map(round, totals)
    if verdicts.has_blown_up(growth):
        verdict = verdicts.blown_up(method)
    columns = abridged(repr(names[k]) if names else f"x[{k}]" for k in verdict.columns)
    local_steps = ", ".join(name for name, is_used in zip(_STEPS, kinds, strict=True) if is_used)
    return Result(
        method=run.choice.name,
        graph=run.graph.name,
        codec=run.codec,
        status=verdict.status,
        steps=loop.step,
        x=x,
        objective=objective,
        disagreement=disagreement,
        violation=violation,
        seconds=seconds,
        traffic=Traffic(sent, payload, control, lost, *setup.on(run.graph)),
        reason=verdict.reason.replace("{columns}", columns),
        settings=method.settings(),
        shared_curvature=agent.scales.shared,
        predicted_seconds=sum(cost.parts(loop.step, most_sent, most_payload)) if cost else None,
        names=names,
        estimate=estimate,
        seed=run.seed,
        label=run.choice.label,
        parameters={name: _plain(getattr(method, name)) for name in parameters_of(method)},
        aids=method.aids(),
        means=method.means() | ({"local_step": local_steps} if local_steps else {}),
        safeguard={"step": round(-minus_fell_at), "agents": fallen} if fallen else None,
        work=WorkDone(*work),
        stopping=dict(zip(("bytes", "rounds"), loop.test.cost.on(run.graph), strict=True))
        if loop.test
        else None,
    )


def _plain(value: object) -> object:
    """A parameter as JSON can hold it."""
    return value if isinstance(value, bool | int | float | str | None) else repr(value)


def record_of(loop: Loop) -> Record | None:
    """Gather the samples and the ledger on rank 0."""
    assert loop.history is not None
    group, graph = loop.group, loop.method.agent.graph
    times = [loop.computing, loop.waiting, loop.seconds, group.control_bytes]
    loop.sample()
    samples, own = group.gather(loop.history.rows), group.gather(times)
    sent = loop.exchange.ledger.by_neighbor()
    ledgers = group.gather(np.pad(sent, [(0, 0), (0, graph.max_degree - sent.shape[1])]))
    if group.rank != 0:
        return None

    pairs = [(i, j, k) for i, row in enumerate(graph.neighbors) for k, j in enumerate(row)]
    pairs = [pair for pair in pairs if graph.reaches(*pair[:2])]
    source, target, slot = np.array(pairs, dtype=int).reshape(-1, 3).T
    messages, payload, lost = ledgers[source, :, slot].T
    edges = {"source": source, "target": target, "messages": messages, "bytes": payload}
    ranks = {
        "rank": np.arange(group.size),
        "compute_seconds": own[:, 0],
        "wait_seconds": own[:, 1],
        "observe_seconds": own[:, 2] - own[:, 0] - own[:, 1],
        "messages": ledgers[:, 0].sum(axis=1),
        "bytes": ledgers[:, 1].sum(axis=1),
        "control_bytes": own[:, 3].astype(np.int64),
    }
    states = samples[:, :, len(COLUMNS) :].swapaxes(0, 1)
    history = _history(samples)
    history["disagreement"] = np.array([largest(x[source] - x[target]) for x in states])
    if (flow_time := loop.method.flow_time(history["step"])) is not None:
        history["flow_time"] = flow_time
    history |= {name: history.pop(name) for name in COUNTS[2:]}  # the newer columns come last
    return Record(history, edges | ({"lost": lost} if lost.any() else {}), ranks, states)


def _history(samples: Array) -> dict[str, Array]:
    own = dict(zip(COLUMNS, samples.transpose(2, 0, 1), strict=False))
    counts = {name: own[name].sum(axis=0).astype(np.int64) for name in COUNTS}
    steps = {"step": own["step"][0].astype(np.int64), "seconds": own["seconds"].max(axis=0)}
    return steps | counts | {"objective": own["objective"].sum(axis=0)}
