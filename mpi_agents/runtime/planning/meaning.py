"""Agree on what x stands for. No method is told any of this. Call it on every rank."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.model.names import by_class
from mpi_agents.model.predictor import Predictor, common_predictor
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.group import Group

if TYPE_CHECKING:
    from mpi_agents.model.scoring import Scorer


class Meaning(NamedTuple):
    names: list[str] | None  # of the entries of x
    model: dict[str, Any] | None = None  # as a result holds it
    scorer: "Scorer | None" = None
    free_columns: Array | None = None  # of several classes: where only the data matters


def agree_on_meaning(
    group: Group, problem: LocalProblem, names: list[str] | None, coding: Mapping[str, Any] | None
) -> Meaning:
    """`coding` is how a data file became the rows. An agent with no loss takes the others' kind."""
    views = group.collect([[loss.predictor for loss in problem.losses], problem.test is not None])
    with group.together():
        predictor = problem.predictor = common_predictor(
            Predictor(labels and tuple(labels), k) for own, _ in views for labels, k in own
        )
        if len(has_test := {has for _, has in views}) > 1:
            raise InputError("some agents were given test rows and others not; give all the same")
    scorer = _scorer(group, problem, names) if True in has_test else None
    if predictor is None:
        return Meaning(names)
    (labels, blocks), free = predictor, None
    kind = "softmax" if blocks > 1 else "sign" if labels else "regression"
    model = {"kind": kind, "classes": labels and [*labels], **(coding or {})}
    if labels and blocks > 1:
        free = group.max(problem.tied_columns()) == 0
        names = names or by_class(labels, [f"x{k + 1}" for k in range(len(free))])
    return Meaning(names, model, scorer, free)


def class_counts(group: Group, problem: LocalProblem) -> list[list[int]] | None:
    """Each agent's rows of each class, on rank 0."""
    if not (problem.predictor and (labels := problem.predictor.labels)):
        return None
    codes = [loss.b if problem.blocks > 1 else loss.b > 0 for loss in problem.losses]
    counts = np.bincount(np.concatenate([np.empty(0, int), *codes]), minlength=len(labels))
    return group.gather(counts).tolist() or None


def _scorer(group: Group, problem: LocalProblem, names: list[str] | None) -> "Scorer":
    from mpi_agents.model.scoring import Scorer

    with group.together():
        scorer = Scorer(problem.test, problem.predictor, len(problem.start), names)
    problem.test, digests = None, group.collect(scorer.digest())
    with group.together():
        for rank in (rank for rank, digest in enumerate(digests) if digest != digests[0]):
            raise InputError(f"agents 0 and {rank} have different test rows; give all the same")
    return scorer
