"""What the runs on one problem share, and how each run's loop is put together."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from mpi_agents.core.errors import InputError
from mpi_agents.framework.agent import Agent
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import Needs
from mpi_agents.framework.stepping import Stepping
from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.graphs.spectrum import SPECTRUM_COST, graph_spectrum
from mpi_agents.local.scales.means import choose_means
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.pool import Pool
from mpi_agents.local.scales.sampling import SAMPLING_COST, Sampling, survey_rows
from mpi_agents.local.scales.survey import Scales, strong_convexity, survey
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.codecs import Codec, Float64, message_codec
from mpi_agents.network.conditions import Timetable
from mpi_agents.network.exchanges.plain import Exchange
from mpi_agents.network.group import Group, shared
from mpi_agents.process import reuse_freed_memory
from mpi_agents.runtime.planning.meaning import Meaning
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.planning.plan import Plan, Run
from mpi_agents.runtime.planning.refusals import objection_to
from mpi_agents.runtime.running.lockstep import Lockstep
from mpi_agents.runtime.running.loop import Loop
from mpi_agents.runtime.running.schedule import Schedule

if TYPE_CHECKING:
    from mpi_agents.runtime.running.free.replay import Recording

Found = TypeVar("Found")


class Setup:
    """Every method here is collective."""

    def __init__(self, group: Group, problem: LocalProblem, meaning: Meaning) -> None:
        self.problem, self.meaning, self._group = problem, meaning, group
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
            scales = self._survey(run.choice.method, options)[1]
            if objection := objection_to(run, scales, options):
                if not options.ignore_assumptions:
                    raise shared(InputError(f"{objection}. --ignore-assumptions runs it anyway"))
                yield f"running outside its assumptions: {objection.partition('. ')[0]}"
            if options.penalty and not run.choice.method.takes_penalty:
                yield f"{run.choice.name} has no penalty, and runs without --penalty"
            if "rough" in scales.traits and not run.choice.method.rows_in_a_batch():
                yield (
                    "a term is known only by a subgradient. If it has kinks, expect two or three "
                    "digits and the status max_steps; give it a prox for full accuracy"
                )

    def strong_convexity(self) -> float:
        """The paper's β: a modulus that every f_i has. Only rank 0 learns it."""
        moduli = self._group.gather([strong_convexity(self.problem, Metric(1.0))])
        return float(moduli.min()) if moduli.size else 0.0

    def loop(self, run: Run, options: Options, recording: "Recording | None") -> Loop:
        group, chosen, graph = self._group, run.choice.method, run.graph
        group.control_bytes = self._control_bytes
        problem, scales = self._survey(chosen, options)
        spectrum = self._once(graph, lambda: graph_spectrum(graph, group.rank, group))
        timetable = Timetable(graph, group.rank, run.seed, options.conditions())
        packets = max(2 * len(timetable.neighbors), 1)
        codec = message_codec(run.codec, chosen.vectors, len(problem.start), packets)
        batch = chosen.rows_in_a_batch()
        pool = Pool(group, options.exact_setup)
        sampling = survey_rows(problem, scales.metric, batch, pool) if batch else Sampling()
        automatic_steps = min(
            chosen.steps_by_default(sampling) or options.max_steps, options.max_steps
        )
        agent = Agent(
            rank=group.rank,
            problem=problem,
            graph=graph,
            scales=scales,
            spectrum=spectrum,
            steps=automatic_steps if options.steps is None else options.steps,
            step_size=options.step_size,
            penalty=options.penalty if chosen.takes_penalty else None,
            lossy=codec.lossy,
            share=codec.share,
            codec_relaxation=codec.relaxation,
            means=choose_means(
                scales.profile, scales.metric.is_full, graph.max_degree, codec.lossy
            ),
            seed=run.seed,
            uptime=timetable.uptime,
            variance=codec.variance,
            is_stale=options.is_stale,
            is_overruled=options.ignore_assumptions and bool(objection_to(run, scales, options)),
            sampling=sampling,
        )
        schedule = Schedule(agent.steps, chosen)
        with group.together():
            method = chosen.for_agent(schedule.watched(agent))
        exchange = _exchange(group, method, timetable, codec, options.free)
        parts = method, exchange, codec, group, options, schedule, self.meaning
        if not options.free:
            return Lockstep(*parts)
        from mpi_agents.runtime.running.free.loop import Free
        from mpi_agents.runtime.running.free.replay import Replay

        return Replay(recording, *parts) if recording else Free(*parts)

    def cost(self, method: Algorithm) -> SetupCost:
        """What this run needs reduced before its first step. A given step needs nothing."""
        if method.step_size is not None and not method.reads_spectrum:
            return SetupCost()
        spectrum = SPECTRUM_COST if method.reads_spectrum or method.uses_metric() else SetupCost()
        rows = SAMPLING_COST if method.rows_in_a_batch() else SetupCost()
        return spectrum if method.step_size else method.agent.scales.cost.plus(spectrum).plus(rows)

    def _survey(self, method: Algorithm, options: Options) -> tuple[LocalProblem, Scales]:
        is_automatic = method.step_size is None and options.step_size is None
        share = options.share_curvature if method.uses_metric() and is_automatic else "never"
        if method.rows_in_a_batch() and share != "never":  # a matrix would cost more than a batch
            share = "diagonal"
        may_rebase = method.may_rebase and share != "never"
        # K bounds the multipliers of the user's coordinates, which centring would mix.
        may_centre = may_rebase and not (options.penalty and method.takes_penalty)
        may_move_start = isinstance(method, Stepping) and is_automatic
        problem, pool = self.problem, Pool(self._group, options.exact_setup)
        if isinstance(problem, PricedProblem):
            from mpi_agents.local.prices.survey import survey_prices

            key: object = share, pool.is_exact, may_move_start
            return self._once(key, lambda: survey_prices(problem, share, pool, may_move_start))
        freedoms = may_rebase, may_centre, may_move_start
        key = share, pool.is_exact, freedoms
        return self._once(key, lambda: survey(problem, share, pool, *freedoms))

    def _once(self, key: object, find: Callable[[], Found]) -> Found:
        """What runs share is found once, but is in the ledger of each, as if it ran alone."""
        group, before = self._group, self._group.control_bytes
        if key not in self._shared:
            self._shared[key] = find(), group.control_bytes - before
        found: Found = self._shared[key][0]
        group.control_bytes = before + self._shared[key][1]
        return found


def _exchange(
    group: Group, method: Algorithm, timetable: Timetable, codec: Codec, is_free: bool
) -> Exchange:
    """The simplest that will do."""
    length, is_coded = codec.rows.shape[1], type(codec) is not Float64 and timetable.neighbors
    if method.sends_only_x() and timetable.is_perfect and not (is_coded or is_free):
        return Exchange(group, timetable.neighbors, length)
    from mpi_agents.network.exchanges.coder import Coder

    metric, wants_pairs = method.agent.scales.metric, Needs.PAIRS in method.needs
    parts = codec, metric, timetable, method.tracks_copies, method.edge_metrics()
    coder = Coder(*parts) if is_coded else None
    if is_free:
        from mpi_agents.network.exchanges.free import FreeExchange

        return FreeExchange(
            group, timetable, length, coder, method.is_silent, is_paired=wants_pairs or bool(coder)
        )
    sends_changes = codec.lossy and method.tracks_copies
    needs_acks = (wants_pairs and timetable.is_unreliable) or (sends_changes and timetable.loses)
    if needs_acks and not timetable.graph.arrows:
        from mpi_agents.network.exchanges.linked import LinkedExchange

        return LinkedExchange(group, timetable, length, coder, method.is_silent, is_paired=True)
    from mpi_agents.network.exchanges.general import GeneralExchange

    is_silent = None if method.sends_only_x() else method.is_silent
    return GeneralExchange(group, timetable, length, coder, is_silent)
