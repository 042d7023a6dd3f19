"""What a run folder's summary.json holds, in any format."""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.network.cost import CostModel
from mpi_agents.runtime.results.result import Record, Result

FORMAT, SWEEP_FORMAT = 3, 1  # only coupled runs need 3; others are written as 2


class Instance(NamedTuple):
    """The problem and the graphs of one seed."""

    fingerprints: list[str]
    strong_convexity: float
    graphs: list[dict[str, Any]]
    class_counts: list[list[int]] | None = None  # by agent and class

    def changed(self, now: Sequence[str]) -> list[int]:
        """The agents whose problems have. A fingerprint of an earlier release is shorter."""
        pairs = enumerate(zip(self.fingerprints, now, strict=False))
        return [rank for rank, (before, new) in pairs if not new.startswith(before)]


class Summary(NamedTuple):
    agents: int
    dimension: int
    kind: str
    location: str
    title: str
    instances: dict[int, Instance]
    options: dict[str, Any]  # as JSON: reading a summary must not load a user's method
    given: list[str]
    cost_model: CostModel | None
    versions: dict[str, str]
    results: Sequence[Result] = ()
    tunings: Mapping[str, Any] = MappingProxyType({})  # by a run's place among those of a seed
    is_seeded: bool = False  # the seed reached the problem
    swept: Mapping[str, Any] = MappingProxyType({})  # its point, if it is part of a sweep
    # These are not in the file.
    records: Sequence[Record] = ()  # of each result
    name: str = ""
    sweep: str = ""  # the same for all parts of one

    def to_json(self) -> dict[str, Any]:
        """The first seed's instance stands where format 1 had its only one."""
        first, *others = ({"seed": seed} | one._asdict() for seed, one in self.instances.items())
        problem = {"kind": self.kind, "location": self.location, "title": self.title}
        problem_of_first = {key: first[key] for key in Instance._fields if key != "graphs"}
        return {
            "format": FORMAT if any(result.rows for result in self.results) else 2,
            "agents": self.agents,
            "dimension": self.dimension,
            "problem": problem | problem_of_first | {"seeded": self.is_seeded},
            "options": self.options,
            "given": self.given,
            "swept": dict(self.swept),
            "graphs": first["graphs"],
            "other_seeds": others,
            "cost_model": self.cost_model and self.cost_model._asdict(),
            "versions": self.versions,
            "tunings": dict(self.tunings),
            "runs": [result.to_json() for result in self.results],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Summary":
        """Damage raises ValueError, TypeError or KeyError."""
        if stored["format"] > FORMAT:
            raise InputError(f"has format {stored['format']}: upgrade mpi_agents")
        problem = dict(stored["problem"])
        # Checkpoints and records from before that option hold only with the set-up of their time.
        options = {"exact_setup": True} | dict(stored["options"])
        seed = options["seed"][0] if isinstance(options["seed"], list) else options["seed"]
        first = {"seed": seed, "graphs": stored["graphs"], "strong_convexity": 0.0} | problem
        instances = {
            int(one["seed"]): Instance(
                list(one["fingerprints"]),
                float(one["strong_convexity"] or 0),
                list(one["graphs"]),
                [[*map(int, row)] for row in one.get("class_counts") or ()] or None,
            )
            for one in (first, *stored.get("other_seeds", ()))
        }
        of_all = {"seed": seed, "agents": stored["agents"]}
        results = [Result.from_json(of_all | run) for run in stored["runs"]]
        if {result.seed for result in results} - instances.keys():
            raise KeyError("the seed of a run")
        return cls(
            agents=stored["agents"].__index__(),
            dimension=stored["dimension"].__index__(),
            kind=str(problem["kind"]),
            location=str(problem["location"]),
            title=str(problem["title"]),
            instances=instances,
            options=options,
            given=list(stored.get("given", ())),
            cost_model=CostModel(**stored["cost_model"]) if stored.get("cost_model") else None,
            versions=dict(stored.get("versions", {})),
            results=results,
            tunings=dict(stored.get("tunings", {})),
            is_seeded=bool(problem.get("seeded", problem["kind"] == "example")),
            swept=dict(stored.get("swept", {})),
        )


class Sweep(NamedTuple):
    """What sweep.json holds: enough to begin the parts that have no summary yet."""

    kind: str
    location: str
    given: dict[str, Any]  # the options, as JSON
    parts: list[str]  # a run folder for each point

    def to_json(self) -> dict[str, Any]:
        return {"format": SWEEP_FORMAT} | self._asdict()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Sweep":
        if stored["format"] > SWEEP_FORMAT:
            raise InputError(f"has format {stored['format']}: upgrade mpi_agents")
        parts = list(stored["parts"])
        if not (parts and all(re.fullmatch(r"\w+=[\w=,.+-]+", part) for part in parts)):
            raise ValueError("the name of a part")
        return cls(str(stored["kind"]), str(stored["location"]), dict(stored["given"]), parts)
