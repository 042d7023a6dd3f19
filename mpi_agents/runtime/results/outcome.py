"""After the last step: reduce the agents' states and ledgers to a result and a record."""

import numpy as np

from mpi_agents.core.arrays import largest, norm
from mpi_agents.core.errors import abridged
from mpi_agents.framework.declaring import parameters_of
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.graphs.spectrum import spectral_gap
from mpi_agents.network.cost import CostModel
from mpi_agents.network.exchanges.plain import swap_rows
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.plan import Run
from mpi_agents.runtime.results.decisions import with_decisions
from mpi_agents.runtime.results.result import Result, Traffic, WorkDone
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
    setup: SetupCost,
    cost: CostModel | None = None,
    gathers_decisions: bool = False,
) -> Result:
    method, group, agent = loop.method, loop.group, loop.method.agent
    problem, (estimate, decision) = agent.problem.original, loop.answer()
    names, model, scorer, _ = loop.meaning
    total, zeros = group.sum([estimate, estimate == 0])
    # Agents agree to the tolerance, so where a kink or a bound holds one at 0, the answer is 0.
    x = np.where((zeros > 0) & (verdict.status == "converged"), 0.0, total / group.size)
    finite, (sent, payload, lost) = bool(np.isfinite(x).all()), loop.exchange.ledger.totals()
    gap = largest(swap_rows(group, agent.neighbors, agent.edge_zeros() + estimate) - estimate)
    agent_steps, ledger = group.collect(loop.own_steps), loop.exchange.ledger
    distance = norm(x - problem.constraint.project(x)) if finite else np.nan
    growth = largest(method.x / agent.scales.lengths)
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
        shared_curvature=agent.scales.shared,
        predicted_seconds=sum(cost.parts(rounds, most_sent, most_payload))
        if cost and not loop.is_free
        else None,
        names=names,
        estimate=nearest,
        projected=bool(has_left),
        scale=loop.priced.energy if loop.priced else agent.scales.shortest,
        seed=run.seed,
        label=run.choice.label,
        parameters={name: _plain(getattr(method, name)) for name in parameters_of(method)},
        aids=method.aids() + ["the default start, for one far off"] * agent.scales.has_moved_start,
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
        from mpi_agents.runtime.results.scores import final_scores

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
