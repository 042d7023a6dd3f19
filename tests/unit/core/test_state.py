"""Checkpoints know state by its keys alone."""

import pkgutil
from importlib import import_module

import numpy as np

import mpi_agents
from mpi_agents.core.state import Several, Stateful, keys
from tests.support.launching import ROOT


def test_state_comes_back_into_other_classes_and_attributes():
    class Inner(Stateful):
        saved = keys(dual="y")
        y = np.ones(2)

    class Outer(Stateful):
        saved = keys(edges="parts", count="k")
        parts = Several([Inner()])
        k = 3

    class Renamed(Stateful):
        saved = keys(dual="multiplier")
        multiplier = np.zeros(2)

    class Holder(Stateful):
        saved = keys(count="steps", edges="links")
        links = Several([Renamed()])
        steps = 0

    state, holder = Outer().snapshot(), Holder()
    holder.restore(state)
    assert set(state) == {"edges.0.dual", "count"}
    assert holder.steps == 3 and holder.links[0].multiplier.tolist() == [1, 1]


def key_lists():
    for module in pkgutil.walk_packages(mpi_agents.__path__, "mpi_agents."):
        if not module.name.endswith("__main__"):
            for value in vars(import_module(module.name)).values():
                if isinstance(value, type) and issubclass(value, Stateful) and value.saved:
                    yield " ".join(sorted(value.saved))


def test_the_keys_are_those_of_format_6():
    """A line has those of one class. To change one, raise the format and add to upgrade.py."""
    stored = (ROOT / "tests/data/checkpoint-6-keys.txt").read_text().splitlines()
    assert set(stored) <= set(key_lists())
