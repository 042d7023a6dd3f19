"""One launch, top to bottom: options, plan, agents, runs, results.

Every check that can fail on one rank alone stands in a `group.together()`, so that all ranks fail
as one. Imports stand where they are needed, since every rank pays for each.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi_agents.files.problems.graphs import GraphMaker
from mpi_agents.job.agents import Agents
from mpi_agents.job.outcome import Outcome
from mpi_agents.job.request import Problem, Request, read_wish
from mpi_agents.network.cost import CostModel, chosen_cost
from mpi_agents.network.group import Group
from mpi_agents.runtime.agreement import check_same_job, check_same_sweep
from mpi_agents.runtime.options import name_of
from mpi_agents.runtime.plan import Plan
from mpi_agents.runtime.progress import Observer, Silent
from mpi_agents.runtime.runner import Callback, Runner
from mpi_agents.runtime.shelf import Shelf

if TYPE_CHECKING:
    from mpi_agents.runtime.asynchronous import Recording


class Part(NamedTuple):
    """The runs at one point of a sweep; or all, if there is no sweep."""

    request: Request
    plan: Plan
    labels: list[str]


def launch(
    group: Group,
    problem: Problem,
    given: Mapping[str, Any],
    observer: Observer,
    outcome: Outcome,
    callback: Callback | None = None,
    test: Any = None,
    shows_decisions: bool = True,
) -> None:
    """Add the runs to `outcome`; of a sweep over agent counts, those that fit this group.

    Unless it `shows_decisions` or writes a folder, each decision stays with its agent.
    """
    began = perf_counter()
    observer = observer if group.rank == 0 else Silent()
    with ExitStack() as held:
        wish = read_wish(group, problem, given, held)
        first = wish.requests[0]
        group.watch.limit(first.options.timeout, began + (first.options.time_limit or float("inf")))

        check_same_sweep(group, [request.point for request in wish.requests])
        with group.together():
            parts = list(_parts(wish.requests, group.size))
        check_same_job(group, [part.plan for part in parts])
        agents = Agents(group, first, observer, test)
        cautions = list[str]()
        for _, plan, _ in parts:
            cautions += agents.for_seed(plan.options.seed[0], plan.options).review(plan)
        for caution in dict.fromkeys(cautions):
            observer.notice(caution)
        if out := first.options.out:
            from mpi_agents.job.folders import open_folder

            open_folder(group, wish, wish.given["out"] if wish.is_sweep else out, held)

        runner = Runner(agents.for_seed, observer, callback, shows_decisions)
        for part in parts:
            if not _run_part(group, part, agents, runner, observer, outcome):
                break


def _parts(requests: Sequence[Request], size: int) -> Iterator[Part]:
    """Those for other agent counts are planned too, so that a graph that cannot be is told now."""
    counts = [request.point.get("agents", size) for request in requests]
    plans = [
        Plan(options, GraphMaker(options.graph, count, options.directed).for_seed)
        for options, count in zip((request.options for request in requests), counts, strict=True)
    ]
    total = sum(len(plan.runs) for plan in plans)
    done = 0
    for request, plan, count in zip(requests, plans, counts, strict=True):
        labels = [
            (f"run {done + k} of {total}: " if total > 1 else "")
            + run.label
            + (f", {name_of(request.point)}" if request.point else "")
            + (f", seed {run.seed}" if len(plan.options.seed) > 1 else "")
            for k, run in enumerate(plan.runs, 1)
        ]
        done += len(labels)
        if count == size:
            yield Part(request, plan, labels)


def _run_part(
    group: Group, part: Part, agents: Agents, runner: Runner, observer: Observer, outcome: Outcome
) -> bool:
    """Add to the outcome, and say whether the job may go on."""
    request, plan, labels = part
    options = part.plan.options
    cost = _cost_model(group, plan, agents)
    recordings = _recordings(group, request, plan, agents)
    shelf = Shelf()
    keeper = None
    tuner = None
    is_stopped = False
    if options.keeps_history:
        from mpi_agents.job.writer import Keeper

        shelf = keeper = Keeper(group, request, plan, agents, cost)
    outcome.begin_part(shelf.results, keeper.summary if keeper else None)
    if options.tune:
        from mpi_agents.runtime.tuning import Tuner

        tuner = Tuner(group, plan, runner, shelf)

    for index, (run, recording) in enumerate(zip(plan.runs, recordings, strict=False)):
        if shelf.is_finished(index, options.max_steps):
            continue
        observer.run_started(labels[index])
        run, tuning = tuner.tuned(index) if tuner else (run, None)
        checkpoints = shelf.checkpoints(index, run.seed)
        result, record = runner.run(run, options, cost, checkpoints, recording)
        result.tuning = tuning
        result.swept = request.point
        if is_stopped := result.status == "interrupted":
            result.reason += f"; {_cure(request)}"
        observer.run_ended(result)
        outcome.add(index, result, record if options.history else None)  # before a write can fail
        shelf.keep_run(index, result, record)
        if is_stopped:
            break
    shelf.close()
    return not is_stopped


def _cure(request: Request) -> str:
    if not (out := request.options.out):
        return "--out would save it"
    return f"go on with --resume {out.removesuffix(name_of(request.point)) or '.'}"


def _cost_model(group: Group, plan: Plan, agents: Agents) -> CostModel | None:
    options = plan.options
    first = plan.runs[0]
    measured = None
    if options.ping_pong:
        from mpi_agents.network.cost import ping_pong

        message = agents.for_seed(first.seed, options).problem.start.nbytes
        measured = ping_pong(group, first.graph, message)
    return chosen_cost(options.given_cost(), measured)


def _recordings(
    group: Group, request: Request, plan: Plan, agents: Agents
) -> "Sequence[Recording | None]":
    """A replay ends with the last run that was recorded."""
    if not request.replayed:
        return [None] * len(plan.runs)
    from mpi_agents.job.recordings import recordings

    return recordings(group, request, plan, agents)
