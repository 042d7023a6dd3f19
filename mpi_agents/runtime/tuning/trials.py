"""One trial: what a setting sends until it is near a known answer."""

import math
from functools import partial

from mpi_agents.core.arrays import largest
from mpi_agents.model.lengths import size_of
from mpi_agents.runtime.planning.choices import choose
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.planning.plan import Run
from mpi_agents.runtime.results.decisions import error_of_decisions
from mpi_agents.runtime.results.result import Result
from mpi_agents.runtime.running.loop import Chore, Loop
from mpi_agents.runtime.running.runner import Runner
from mpi_agents.runtime.stopping.verdicts import CONVERGED, Verdict

FAILED = 1e4  # added to the loss of a trial that does not get there: more than any logarithm
_MOST_STEPS = 5000
_ACCURACY, _TOL_OF_THE_ANSWER, _BLOWN_UP = 1e-6, 1e-9, 1e12


class Interrupted(Exception):
    """A trial was told to stop."""


def trial_steps(max_steps: int) -> int:
    return min(max_steps, _MOST_STEPS)


class Trials:
    """They are measured as a report would: the stopping test looks too seldom to rank settings."""

    def __init__(self, runner: Runner, options: Options) -> None:
        self._runner, self._answers = runner, dict[object, Result]()
        self._options = options._replace(
            out=None,
            history=False,
            free=False,  # so that the search repeats
            pace=0.0,
        )

    def loss(self, run: Run, most: float) -> tuple[float, Result]:
        """The logarithm of the bytes, or else FAILED and that of the error. Infinite if it blows up
        or passes `most`, where it is cut off."""
        options, limit = self._options, trial_steps(self._options.max_steps)
        if run.choice.method.rows_in_a_batch():
            return self._loss_at_the_end(run, options._replace(max_steps=limit))
        if options.steps is None:
            options = options._replace(steps=min(run.choice.method.default_steps or limit, limit))
        judge = _Judge(self._answer(run), max(options.tol, _ACCURACY), most, options.steps or 0)
        result = _unless_interrupted(self._runner.trial(run, options, judge.chore))
        return judge.loss, result

    def _loss_at_the_end(self, run: Run, options: Options) -> tuple[float, Result]:
        """A run on batches has a set cost: this is the logarithm of its objective's error."""
        answer = self._answer(run)
        result = _unless_interrupted(self._runner.trial(run, options))
        excess = abs(result.objective - answer.objective) / (abs(answer.objective) or 1)
        error = max(excess, result.violation / size_of(answer.x, answer.scale), _ACCURACY**2)
        return math.log(error) if result.ok and error < _BLOWN_UP else math.inf, result

    def _answer(self, run: Run) -> Result:
        """From `sliding` on a perfect network."""
        if (key := (run.seed, *run.graph.edges)) not in self._answers:
            kept = ("share_curvature", "dim", "condition", "exact_setup")
            options = Options(**{name: getattr(self._options, name) for name in kept})
            options = options._replace(tol=_TOL_OF_THE_ANSWER, max_steps=_MOST_STEPS)
            graph = type(run.graph)(run.graph.name, run.graph.agents, run.graph.edges)
            plain = Run(run.seed, choose("sliding"), graph, "float64")
            self._answers[key] = _unless_interrupted(self._runner.trial(plain, options))
        return self._answers[key]


class _Judge:
    def __init__(self, answer: Result, accuracy: float, most: float, steps: int) -> None:
        self._answer, self._accuracy, self._most, self._steps = answer, accuracy, most, steps
        self.loss = math.inf

    def chore(self, loop: Loop) -> Chore:
        return Chore(self._next_look, partial(self._look, loop))

    def _next_look(self, step: int) -> int:
        stride = 4 << (step // 256).bit_length()
        return min(step - step % stride + stride, self._steps)

    def _look(self, loop: Loop) -> Verdict | None:
        (x, z), answer = loop.answer(), self._answer
        if loop.priced and z is not None:
            mine = error_of_decisions(loop.priced, z, answer, loop.group)
        else:
            mine = largest(x - answer.x) / size_of(answer.x, answer.scale)
        (sent,), (error,) = loop.group.sum_and_max([loop.exchange.ledger.totals()[1]], [mine])
        spent = math.log(sent + loop.step)  # so an agent alone is tuned for steps
        if error <= self._accuracy:
            self.loss = spent
            return CONVERGED
        if error > _BLOWN_UP or spent > self._most:
            return Verdict("diverged" if error > _BLOWN_UP else "max_steps")
        if loop.step == self._steps:
            self.loss = FAILED + math.log(error)
            return Verdict("max_steps")
        return None


def _unless_interrupted(result: Result) -> Result:
    if result.status == "interrupted":
        raise Interrupted
    return result
