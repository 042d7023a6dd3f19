"""Set the agents up on a problem once, and run it many times."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.core.result import Record, Result
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.framework.declaring import Needs
from mpi_agents.framework.stepping import Stepping
from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.graphs.spectrum import SPECTRUM_COST, graph_spectrum
from mpi_agents.local.preconditioner import Preconditioner, choose_solvers
from mpi_agents.local.scaling.blur import BlurringReducer
from mpi_agents.local.scaling.estimate import (
    SAMPLING_COST,
    Sampling,
    Scaling,
    estimate_sampling,
    estimate_scaling,
    strong_convexity,
)
from mpi_agents.methods import METHODS
from mpi_agents.methods.agent import Agent
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.codecs import Codec, Float64, message_codec, named_codec
from mpi_agents.network.conditions import LinkSchedule
from mpi_agents.network.cost import CostModel
from mpi_agents.network.exchange import Exchange
from mpi_agents.network.group import Group, shared
from mpi_agents.process import reuse_freed_memory
from mpi_agents.runtime.agreement import Meaning
from mpi_agents.runtime.loop import Lockstep, Loop, Schedule, Task, every
from mpi_agents.runtime.measurement import result_of
from mpi_agents.runtime.options import Options
from mpi_agents.runtime.plan import Plan, Run
from mpi_agents.runtime.progress import Observer

if TYPE_CHECKING:
    from mpi_agents.runtime.asynchronous import Recording
    from mpi_agents.runtime.checkpoints import Checkpoints

_SAME_GRAPH = "its recurrence needs the same graph at every step"
_DELIVERY = "its recurrence needs every message to arrive in its step"


def unmet_needs(run: Run, scaling: Scaling, options: Options) -> list[tuple[Needs, str]]:
    """What this problem and network lack, each with the objection of a method that needs it."""
    is_priced = "priced" in scaling.traits
    lacking = [
        (not is_priced, Needs.COUPLING, "needs a coupled problem"),
        (is_priced, Needs.NO_COUPLING, "cannot take a coupling: it would find no decisions"),
        (is_priced, Needs.SMOOTHNESS, "needs smooth terms, but a coupled problem's dual has kinks"),
        (
            "rough" in scaling.traits,
            Needs.PROXES,
            "needs a gradient or a prox for every term, but one has only a subgradient",
        ),
        ("kinked" in scaling.traits, Needs.SMOOTHNESS, "needs smooth terms, but one has kinks"),
        ("sets" in scaling.traits, Needs.NO_SETS, "cannot take constraint sets"),
        (not scaling.convexity, Needs.CONVEXITY, "needs strong convexity, as a ridge gives"),
        (run.graph.arrows, Needs.TWO_WAY, f"cannot take the directed graph {run.graph.name}"),
    ]
    found = [(need, objection) for is_lacking, need, objection in lacking if is_lacking]
    return found + unmet_by_the_network(options)


def unmet_by_the_network(options: Options) -> list[tuple[Needs, str]]:
    lacking = [
        (options.link_failure, Needs.FIXED_GRAPH, f"cannot take --link-failure: {_SAME_GRAPH}"),
        (options.activation < 1, Needs.FIXED_GRAPH, f"cannot take --activation: {_SAME_GRAPH}"),
        (options.schedule != "all", Needs.FIXED_GRAPH, f"cannot take --schedule: {_SAME_GRAPH}"),
        (options.packet_loss, Needs.DELIVERY, f"cannot take --packet-loss: {_DELIVERY}"),
        (options.delay, Needs.DELIVERY, f"cannot take --delay: {_DELIVERY}"),
        (options.free, Needs.DELIVERY, f"cannot take --free: {_DELIVERY}"),
        (options.free, Needs.FIXED_GRAPH, f"cannot take --free: {_SAME_GRAPH}"),
    ]
    return [(need, objection) for is_lacking, need, objection in lacking if is_lacking]


def objection_to(run: Run, scaling: Scaling, options: Options) -> str | None:
    unmet = unmet_needs(run, scaling, options)
    method = run.choice.method
    for need, objection in unmet:
        if need in method.needs:
            able = [name for name in METHODS if can_do_without(METHODS[name], unmet)]
            cure = (
                f"These methods can: {abridged(able, 20)}" if able else "No method takes all this"
            )
            return f"method {run.choice.name} {objection}. {cure}"
    is_tracked = method.tracks_copies and named_codec(run.codec, 1).lossy
    if options.packet_loss and is_tracked and run.graph.arrows:
        return (
            f"codec {run.codec} cannot take --packet-loss on a directed graph: it sends changes, "
            "and their acknowledgements have no way back. Use float64"
        )
    return None


def can_do_without(method: object, unmet: list[tuple[Needs, str]]) -> bool:
    needs = getattr(method, "needs", None)
    return needs is not None and not any(need in needs for need, _ in unmet)


Found = TypeVar("Found")


class Setup:
    """Every method here is collective."""

    def __init__(self, group: Group, problem: LocalProblem, meaning: Meaning) -> None:
        self.problem = problem
        self.meaning = meaning
        self._group = group
        self._control_bytes = group.control_bytes  # it took so many to agree on the problem
        self._shared: dict[object, tuple[Any, int]] = {}
        reuse_freed_memory()

    def review(self, plan: Plan) -> list[str]:
        """Refuse what cannot run, and give cautions on the rest."""
        on_graphs = [run.graph.notice for run in plan.runs if run.graph.notice]
        return [*on_graphs, *self._cautions(plan.runs_for(plan.runs[0].seed), plan.options)]

    def _cautions(self, runs: Sequence[Run], options: Options) -> Iterator[str]:
        if options.penalty and not any(run.choice.method.takes_penalty for run in runs):
            name = runs[0].choice.name
            raise shared(
                InputError(f"method {name} cannot take --penalty: only sliding and euler have one")
            )
        for run in sorted(runs, key=lambda run: not run.choice.method.uses_metric()):
            scaling = self._survey(run.choice.method, options)[1]
            if objection := objection_to(run, scaling, options):
                if not options.ignore_assumptions:
                    raise shared(InputError(f"{objection}. --ignore-assumptions runs it anyway"))
                yield f"running outside its assumptions: {objection.partition('. ')[0]}"
            if options.penalty and not run.choice.method.takes_penalty:
                yield f"{run.choice.name} has no penalty, and runs without --penalty"
            if "rough" in scaling.traits and not run.choice.method.rows_in_a_batch():
                yield (
                    "a term is known only by a subgradient. If it has kinks, expect two or three "
                    "digits and the status max_steps; give it a prox for full accuracy"
                )

    def strong_convexity(self) -> float:
        """The paper's β: a modulus that every f_i has. Only rank 0 learns it."""
        moduli = self._group.gather([strong_convexity(self.problem, Preconditioner(1.0))])
        return float(moduli.min()) if moduli.size else 0.0

    def loop(self, run: Run, options: Options, recording: "Recording | None") -> Loop:
        group = self._group
        chosen = run.choice.method
        graph = run.graph
        group.control_bytes = self._control_bytes
        problem, scaling = self._survey(chosen, options)
        spectrum = self._once(graph, lambda: graph_spectrum(graph, group.rank, group))
        timetable = LinkSchedule(graph, group.rank, run.seed, options.conditions())
        packets = max(2 * len(timetable.neighbors), 1)
        codec = message_codec(run.codec, chosen.vectors, len(problem.start), packets)
        batch = chosen.rows_in_a_batch()
        pool = BlurringReducer(group, options.exact_setup)
        sampling = (
            estimate_sampling(problem, scaling.preconditioner, batch, pool) if batch else Sampling()
        )
        automatic_steps = min(
            chosen.steps_by_default(sampling) or options.max_steps, options.max_steps
        )
        agent = Agent(
            rank=group.rank,
            problem=problem,
            graph=graph,
            scaling=scaling,
            spectrum=spectrum,
            steps=automatic_steps if options.steps is None else options.steps,
            step_size=options.step_size,
            penalty=options.penalty if chosen.takes_penalty else None,
            lossy=codec.lossy,
            share=codec.share,
            codec_relaxation=codec.relaxation,
            means=choose_solvers(
                scaling.profile, scaling.preconditioner.is_full, graph.max_degree, codec.lossy
            ),
            seed=run.seed,
            uptime=timetable.uptime,
            variance=codec.variance,
            is_stale=options.is_stale,
            is_overruled=options.ignore_assumptions and bool(objection_to(run, scaling, options)),
            sampling=sampling,
        )
        schedule = Schedule(agent.steps, chosen)
        with group.together():
            method = chosen.for_agent(schedule.watched(agent))
        exchange = _exchange(group, method, timetable, codec, options.free)
        parts = method, exchange, codec, group, options, schedule, self.meaning
        if not options.free:
            return Lockstep(*parts)
        from mpi_agents.runtime.asynchronous import Free, Replay

        return Replay(recording, *parts) if recording else Free(*parts)

    def cost(self, method: Algorithm) -> SetupCost:
        """What this run needs reduced before its first step. A given step needs nothing."""
        if method.step_size is not None and not method.reads_spectrum:
            return SetupCost()
        spectrum = SPECTRUM_COST if method.reads_spectrum or method.uses_metric() else SetupCost()
        rows = SAMPLING_COST if method.rows_in_a_batch() else SetupCost()
        return spectrum if method.step_size else method.agent.scaling.cost.plus(spectrum).plus(rows)

    def _survey(self, method: Algorithm, options: Options) -> tuple[LocalProblem, Scaling]:
        is_automatic = method.step_size is None and options.step_size is None
        share = options.share_curvature if method.uses_metric() and is_automatic else "never"
        if method.rows_in_a_batch() and share != "never":  # a matrix would cost more than a batch
            share = "diagonal"
        may_rebase = method.may_rebase and share != "never"
        # K bounds the multipliers of the user's coordinates, which centring would mix.
        may_centre = may_rebase and not (options.penalty and method.takes_penalty)
        may_move_start = isinstance(method, Stepping) and is_automatic
        problem = self.problem
        pool = BlurringReducer(self._group, options.exact_setup)
        if isinstance(problem, DualProblem):
            from mpi_agents.local.scaling.dual import estimate_dual_scaling

            key: object = share, pool.is_exact, may_move_start
            return self._once(
                key, lambda: estimate_dual_scaling(problem, share, pool, may_move_start)
            )
        freedoms = may_rebase, may_centre, may_move_start
        key = share, pool.is_exact, freedoms
        return self._once(key, lambda: estimate_scaling(problem, share, pool, *freedoms))

    def _once(self, key: object, find: Callable[[], Found]) -> Found:
        """What runs share is found once, but is in the ledger of each, as if it ran alone."""
        group = self._group
        before = self._group.control_bytes
        if key not in self._shared:
            self._shared[key] = find(), group.control_bytes - before
        found: Found = self._shared[key][0]
        group.control_bytes = before + self._shared[key][1]
        return found


def _exchange(
    group: Group, method: Algorithm, timetable: LinkSchedule, codec: Codec, is_free: bool
) -> Exchange:
    """The simplest that will do."""
    length = codec.rows.shape[1]
    is_coded = type(codec) is not Float64 and timetable.neighbors
    if method.sends_only_x() and timetable.is_perfect and not (is_coded or is_free):
        return Exchange(group, timetable.neighbors, length)
    from mpi_agents.network.imperfect import DifferenceCoder

    metric = method.agent.scaling.preconditioner
    wants_pairs = Needs.PAIRS in method.needs
    parts = codec, metric, timetable, method.tracks_copies, method.edge_metrics()
    coder = DifferenceCoder(*parts) if is_coded else None
    if is_free:
        from mpi_agents.network.asynchronous import FreeExchange

        return FreeExchange(
            group, timetable, length, coder, method.is_silent, is_paired=wants_pairs or bool(coder)
        )
    sends_changes = codec.lossy and method.tracks_copies
    needs_acks = (wants_pairs and timetable.is_unreliable) or (sends_changes and timetable.loses)
    if needs_acks and not timetable.graph.arrows:
        from mpi_agents.network.acknowledged import LinkedExchange

        return LinkedExchange(group, timetable, length, coder, method.is_silent, is_paired=True)
    from mpi_agents.network.imperfect import GeneralExchange

    is_silent = None if method.sends_only_x() else method.is_silent
    return GeneralExchange(group, timetable, length, coder, is_silent)


class _Told(NamedTuple):
    step: int
    x: Array  # the agent's estimate; the callback may keep it
    messages: int  # that it has sent so far
    bytes: int
    method: str
    graph: str
    codec: str
    seed: int


class Moment(_Told):
    """What a callback is told, on each rank, of that rank's agent. It unpacks into those eight."""

    decision: Array | None = None  # of a coupled problem, whose x holds prices


class Callback(NamedTuple):
    function: Callable[[Moment], object]
    every: int


class Runner:
    def __init__(
        self,
        setup_for: Callable[[int, Options], Setup],
        observer: Observer,
        callback: Callback | None,
        shows_decisions: bool,
    ) -> None:
        self._shows_decisions = shows_decisions
        self._setup_for = setup_for
        self._observer = observer
        self._callback = callback
        self._place = 0  # counts every run and trial, the same on all ranks

    def run(
        self,
        run: Run,
        options: Options,
        cost: CostModel | None,
        checkpoints: "Checkpoints | None",
        recording: "Recording | None",
    ) -> tuple[Result, Record | None]:
        setup = self._setup_for(run.seed, options)
        loop = setup.loop(run, options, recording)
        chores = []
        if checkpoints and options.resume:
            self._resume(loop, checkpoints)
        if self._callback:
            chores.append(every(self._callback.every, partial(self._call_back, loop, run)))
            if loop.exchange.step == 0:
                self._call_back(loop, run)
        if checkpoints and options.checkpoint_every:
            chores.append(every(options.checkpoint_every, partial(loop.save, checkpoints), True))
        with self._running(loop, chores) as verdict:
            if (
                checkpoints
                and verdict.status in ("interrupted", "max_steps")
                and (loop.step or not options.tune)
            ):
                loop.save(checkpoints)
            gathers = self._shows_decisions or bool(options.out)
            result = result_of(loop, run, verdict, setup.cost(loop.method), cost, gathers)
            record = None
            if options.keeps_history:
                from mpi_agents.runtime.measurement import record_of

                record = record_of(loop)
        return recording.confirmed(result) if recording else result, record

    def trial(self, run: Run, options: Options, *judges: Callable[[Loop], Task]) -> Result:
        """A run of --tune, which the callback does not hear of."""
        setup = self._setup_for(run.seed, options)
        loop = setup.loop(run, options, None)
        with self._running(loop, [judge(loop) for judge in judges]) as verdict:
            return result_of(loop, run, verdict, setup.cost(loop.method))

    @contextmanager
    def _running(self, loop: Loop, chores: list[Task]) -> Iterator[Verdict]:
        self._place += 1
        with np.errstate(all="ignore"):  # a run that overflows ends as `diverged`
            yield loop.run(self._place, chores, self._observer.progress)
        loop.exchange.close()

    def _resume(self, loop: Loop, checkpoints: "Checkpoints") -> None:
        if (state := checkpoints.newest(self._observer.notice, loop.schedule.continues)) is None:
            return
        if state["format"] < checkpoints.format:
            from mpi_agents.runtime.upgrade import migrated

            state = migrated(state, loop)
        with loop.group.together():
            loop.restore(state)
        loop.group.control_bytes += loop.control

    def _call_back(self, loop: Loop, run: Run) -> None:
        assert self._callback is not None
        sent, payload, _ = loop.exchange.ledger.totals()
        x, z = loop.present_answer()
        labels = (run.choice.label, run.graph.name, run.codec)
        x = loop.method.agent.problem.original.nearest_point(x)
        moment = Moment(loop.exchange.step, x, sent, payload, *labels, run.seed)
        if loop.priced and z is not None:
            moment.decision = z[: loop.priced.width]
        self._callback.function(moment)
