"""After the last step: reduce the agents' states and ledgers to a result and a record."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest, norm
from mpi_agents.core.errors import abridged
from mpi_agents.core.result import Record, Result, Traffic, WorkDone
from mpi_agents.formulations import verdicts
from mpi_agents.formulations.coupled import violations_over_time, with_decisions
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.framework.declaring import parameters_of
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.graphs.spectrum import spectral_gap
from mpi_agents.model.predictor import Scorer
from mpi_agents.network.cost import CostModel
from mpi_agents.network.exchange import swap_rows
from mpi_agents.network.group import Group
from mpi_agents.runtime.history import COLUMNS, COUNTS, KEPT_COORDINATES, TICK, TIMELINE, Order
from mpi_agents.runtime.loop import Loop
from mpi_agents.runtime.plan import Run


def final_scores(score: Scorer, mean: Array, own: Array, group: Group) -> dict[str, Any]:
    pairs = group.collect([score(mean), score(own)])
    return {score.measure: pairs[0][0], "rows": score.rows, "agents": [own for _, own in pairs]}


def scores_over_time(score: Scorer, states: Array, group: Group) -> dict[str, Array]:
    """Columns for the history, on rank 0. `states` has this agent's whole x at each sample."""
    means = np.zeros(len(states))
    own = [score(x) for x in states]
    for sample, x in enumerate(states):
        mean = group.sum(x) / group.size
        if sample % group.size == group.rank:
            means[sample] = score(mean)
    gathered = group.gather([means, own])
    if group.rank != 0:
        return {}
    name = f"test_{score.measure}"
    means, owns = gathered.swapaxes(0, 1)
    return {
        name: means.sum(axis=0),
        f"own_{name}": owns.mean(axis=0),
        f"own_{name}_min": owns.min(axis=0),
        f"own_{name}_max": owns.max(axis=0),
    }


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
    setup: SetupCost,
    cost: CostModel | None = None,
    gathers_decisions: bool = False,
) -> Result:
    method = loop.method
    group = loop.group
    agent = loop.method.agent
    problem = agent.problem.original
    estimate, decision = loop.answer()
    names, model, scorer, _ = loop.meaning
    total, zeros = group.sum([estimate, estimate == 0])
    # Agents agree to the tolerance, so where a kink or a bound holds one at 0, the answer is 0.
    x = np.where((zeros > 0) & (verdict.status == "converged"), 0.0, total / group.size)
    finite = bool(np.isfinite(x).all())
    sent, payload, lost = loop.exchange.ledger.totals()
    gap = largest(swap_rows(group, agent.neighbors, agent.edge_zeros() + estimate) - estimate)
    agent_steps = group.collect(loop.own_steps)
    ledger = loop.exchange.ledger
    distance = norm(x - problem.constraint.project(x)) if finite else np.nan
    growth = largest(method.x / agent.scaling.lengths)
    kinds = [method.local_step_name() == name for name in _STEPS]
    fell_at = method.fell_back_at()
    nearest = problem.nearest_point(estimate)
    flags = [problem.is_apart(estimate, nearest), *kinds]
    peaks = group.max([gap, distance, growth, loop.seconds, sent, payload, -fell_at, *flags])
    disagreement, violation, growth, seconds, most_sent, most_payload = peaks[:6].tolist()
    minus_fell_at, has_left, *kinds = peaks[6:].tolist()
    rounds = int(loop.rounds_within(np.array(max(agent_steps) if loop.is_free else loop.step)))
    facts = _graph_facts(run.graph, group)
    value = problem.objective.value(x) if finite else np.nan
    counts = [sent, payload, group.control_bytes, lost, ledger.ack_bytes, ledger.resent_bytes]
    objective, *totals, passes = group.sum(
        [value, *counts, fell_at < np.inf, *method.work.counts()]
    ).tolist()
    sent, payload, control, lost, acks, resent, fallen, gradients, proxes = map(round, totals)
    if verdicts.has_blown_up(growth):
        verdict = verdicts.blown_up(method)
    unnamed = "{}" if loop.priced else "x[{}]"
    columns = abridged(repr(names[k]) if names else unnamed.format(k) for k in verdict.columns)
    local_steps = ", ".join(name for name, is_used in zip(_STEPS, kinds, strict=True) if is_used)
    result = Result(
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
        traffic=Traffic(sent, payload, control, lost, *setup.on(run.graph), acks, resent, rounds),
        reason=verdict.reason.replace("{columns}", columns),
        settings=method.settings(),
        shared_curvature=agent.scaling.shared,
        predicted_seconds=sum(cost.parts(rounds, most_sent, most_payload))
        if cost and not loop.is_free
        else None,
        names=names,
        estimate=nearest,
        projected=bool(has_left),
        scale=loop.priced.cost_unit if loop.priced else agent.scaling.shortest,
        seed=run.seed,
        label=run.choice.label,
        parameters={name: _plain(getattr(method, name)) for name in parameters_of(method)},
        aids=method.aids()
        + (["the default start, for one far off"] if agent.scaling.has_moved_start else []),
        means=method.means() | ({"local_step": local_steps} if local_steps else {}),
        safeguard={"step": round(-minus_fell_at), "agents": fallen} if fallen else None,
        work=WorkDone(gradients, proxes, int(passes) if passes.is_integer() else passes),
        stopping=dict(zip(("bytes", "rounds"), loop.test.cost.on(run.graph), strict=True))
        if loop.test
        else None,
        agent_steps=agent_steps,
        free=loop.is_free,
        agents=group.size,
        graph_facts=facts,
        model=model,
    )
    if scorer:
        result.test = final_scores(scorer, x, estimate, group)
    if loop.priced and decision is not None:
        return with_decisions(result, loop.priced, decision, group, gathers_decisions)
    return result


def _graph_facts(graph: Graph, group: Group) -> dict[str, float]:
    mine = max(graph.hops(group.rank).values()), spectral_gap(graph) if group.rank == 0 else 0.0
    diameter, gap = group.max(mine).tolist()
    edges = len(graph.arrows or graph.edges)
    return {"edges": edges, "diameter": round(diameter), "spectral_gap": gap}


def _plain(value: object) -> object:
    """A parameter as JSON can hold it."""
    return value if isinstance(value, bool | int | float | str | None) else repr(value)


def record_of(loop: Loop) -> Record | None:
    assert loop.history is not None
    group = loop.group
    graph = loop.method.agent.graph
    times = [loop.computing, loop.waiting, loop.stalled, loop.seconds, group.control_bytes]
    loop.sample()
    shared, excesses, wholes = loop.history.parts()
    extremes, gaps = _further_coordinates(loop, wholes[:, KEPT_COORDINATES:])
    samples = group.gather(shared)
    own = group.gather([*times, loop.own_steps])
    measures = {}
    if loop.priced and (z := loop.answer().decision) is not None:
        measures = violations_over_time(loop.priced, excesses, z, group)
    elif scorer := loop.meaning.scorer:
        measures = scores_over_time(scorer, wholes, group)
    sent = loop.exchange.ledger.by_neighbor()
    ledgers = group.gather(np.pad(sent, [(0, 0), (0, graph.max_degree - sent.shape[1])]))
    ages = {"ages": group.gather(loop.ages.sample(group))} if loop.ages else {}
    orders = _orders(loop)
    column = COLUMNS.index("steps" if loop.is_free else "step")
    rounds = loop.rounds_within(samples[:, :, column].max(axis=0, initial=0).astype(np.int64))
    if group.rank != 0:
        return None

    pairs = [(i, j, k) for i, row in enumerate(graph.neighbors) for k, j in enumerate(row)]
    pairs = [pair for pair in pairs if graph.reaches(*pair[:2])]
    source, target, slot = np.array(pairs, dtype=int).reshape(-1, 3).T
    messages, payload, lost = ledgers[source, :, slot].T
    edges = {"source": source, "target": target, "messages": messages, "bytes": payload}
    computing, waiting, stalled, seconds, control, steps = own.T
    ranks = {
        "rank": np.arange(group.size),
        "compute_seconds": computing,
        "wait_seconds": waiting,
        "observe_seconds": seconds - computing - waiting - stalled,
        "messages": ledgers[:, 0].sum(axis=1),
        "bytes": ledgers[:, 1].sum(axis=1),
        "control_bytes": control.astype(np.int64),
        "stall_seconds": stalled,
        "steps": steps.astype(np.int64),
    }
    columns = dict(zip(COLUMNS, samples.transpose(2, 1, 0), strict=False))  # by sample and agent
    states = samples[:, :, len(COLUMNS) :].swapaxes(0, 1)
    history = _history(columns)
    history["disagreement"] = np.maximum([largest(x[source] - x[target]) for x in states], gaps)
    if not loop.is_free and (flow_time := loop.method.flow_time(history["step"])) is not None:
        history["flow_time"] = flow_time
    history |= {name: history.pop(name) for name in COUNTS[2:]}  # the newer columns come last
    if loop.is_free:
        history["seconds"] = np.minimum(TICK * history["step"], loop.seconds)
        history["step"], history["most_steps"] = (
            extreme(columns["steps"], axis=1).astype(np.int64) for extreme in (np.min, np.max)
        )
    history |= {"rounds": rounds, **measures}
    timeline = {name: columns[name] for name in ("seconds", *TIMELINE)} | ages
    edges |= {"lost": lost} if lost.any() else {}
    return Record(history, edges, ranks, states, timeline, orders, extremes)


def _further_coordinates(loop: Loop, samples: Array) -> tuple[Array | None, Array | float]:
    """Their least and greatest value at any agent, from which the largest error follows for any
    x*; and the largest disagreement in them."""
    if not samples.size:
        return None, 0.0
    group = loop.group
    neighbors = loop.method.agent.neighbors
    extremes = np.empty((len(samples), 2, samples.shape[1]))
    gaps = []
    for sample, x in enumerate(samples):
        minus_least, greatest = group.max([-x, x])
        extremes[sample] = -minus_least, greatest
        gaps.append(largest(swap_rows(group, neighbors, np.tile(x, (len(neighbors), 1))) - x))
    return extremes, group.max(gaps)


def _history(columns: dict[str, Array]) -> dict[str, Array]:
    sums = {name: columns[name].sum(axis=1) for name in COUNTS}  # batches make passes fractions
    counts = {name: each if (each % 1).any() else each.astype(int) for name, each in sums.items()}
    steps = {
        "step": columns["step"][:, 0].astype(np.int64),
        "seconds": columns["seconds"].max(axis=1),
    }
    return steps | counts | {"objective": columns["objective"].sum(axis=1)}


def _orders(loop: Loop) -> list[Order]:
    if (order := loop.order()) is None:
        return []
    packed = loop.group.gather_bytes(order.packed)
    ends = loop.group.gather(order[1:]).tolist()
    return [Order(each, *end) for each, end in zip(packed, ends, strict=True)]
