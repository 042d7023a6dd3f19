"""Whatever a user's method keeps, a resumed run is the same run, or is refused."""

import random
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from mpi_agents import CODECS, Algorithm, InputError, SquaredL2, solve, state
from mpi_agents.methods import BUILT_IN, built_in
from tests.mpi.resuming import assert_resuming_changes_nothing
from tests.mpi.world import rank, shared_folder

pytestmark = pytest.mark.mpi
PROBLEM = SquaredL2(center=[1.0 + rank, -2.0]), None

# What `begin` gives; the next value, from the last and the gradient; and the push that it makes.
KINDS = {
    "None at first": (lambda: None, lambda v, g: g if v is None else 0.9 * v + g, lambda v: v),
    "None by turns": (lambda: np.ones(2), lambda v, g: g if v is None else None, np.shape),
    "list": (list, lambda v, g: [*v[-3:], g], sum),
    "ragged": (tuple, lambda v, g: (*v[-2:], [g, g[:1], None]), lambda v: v[0][0] * v[-1][1]),
    "dict": (dict, lambda v, g: v | {(len(v) % 5, "k"): g}, lambda v: sum(v.values())),
    "deque": (lambda: deque(maxlen=3), lambda v, g: v.append(g) or v, sum),
    "single": (lambda: np.float32(1), lambda v, g: v * 0.9, lambda v: v),
    "no axes": (lambda: np.ones(()), lambda v, g: np.multiply(v, 0.9, out=v), lambda v: v),
    "long": (lambda: 3, lambda v, g: v * 3**9, lambda v: v % 7),
    "text": (str, lambda v, g: v + "\0", len),
    "generator": (lambda: np.random.default_rng(1), lambda v, g: v, lambda v: v.normal(size=2)),
    "legacy": (lambda: np.random.RandomState(1), lambda v, g: v, lambda v: v.normal()),
    "stdlib": (lambda: random.Random(1), lambda v, g: v, lambda v: v.gauss()),
}


def pushed(first, following, push, is_declared=True):
    class Undeclared(Algorithm):
        def begin(self):
            self.memory = first()

        def update(self, inbox):
            g = self.gradient(self.x)
            self.memory = following(self.memory, g)
            mixed = self.x - self.agent.weights @ inbox.gaps()
            self.x = mixed - 0.01 * (g + np.sum(push(self.memory)))

    class Declared(Undeclared):
        memory: object = state()

    return Declared if is_declared else Undeclared


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.thinned(5)
def test_each_kind_of_state(kind, is_declared):
    assert_resuming_changes_nothing(PROBLEM, method=pushed(*KINDS[kind], is_declared))


class Views(Algorithm):
    both: np.ndarray = state()

    def begin(self):
        self.both = np.zeros(4)
        self.x, self.velocity = self.both[:2], self.both[2:]

    def update(self, inbox):
        self.velocity += self.gradient(self.x)
        self.both *= 0.9
        self.x -= self.agent.weights @ inbox.gaps() + 0.01 * self.velocity


def test_views():
    assert_resuming_changes_nothing(PROBLEM, method=Views)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.thinned(6)
def test_a_subclass_of_each_built_in_method(name):
    class Nudged(built_in(name)):
        def update(self, inbox):
            self._nudge = getattr(self, "_nudge", 1.0) * 0.9
            super().update(inbox)
            self.x = self.x + self._nudge

    assert_resuming_changes_nothing(PROBLEM, method=Nudged)


def test_a_codec_that_learns(monkeypatch):
    class Shy(CODECS["float32"]):
        packed = 0

        def encode(self, row, packet):
            self.packed += 1
            super().encode(row * (1 - 1 / self.packed), packet)

    monkeypatch.setitem(CODECS, "shy", Shy)
    assert_resuming_changes_nothing(PROBLEM, codec="shy")


def test_a_method_that_plans_by_the_limit_starts_again():
    class Planning(Algorithm):
        def update(self, inbox):
            self.x = self.x - self.gradient(self.x) / self.agent.steps

    assert assert_resuming_changes_nothing(PROBLEM, 60, method=Planning) == 0


def foreign(is_declared):
    """Only one rank comes to hold what cannot be saved."""
    return pushed(list, lambda v, g: SimpleNamespace(g=g) if rank == 1 else v, bool, is_declared)


def test_what_cannot_be_saved_is_refused_at_the_first_save():
    steps = []
    with shared_folder() as folder, pytest.raises(InputError, match="memory holds a SimpleName"):
        options = {"out": folder / "run", "checkpoint_every": 5, "callback": steps.append}
        solve(*PROBLEM, method=foreign(True), **options)
    assert steps[-1].step == 5


def test_if_it_is_not_declared_the_run_goes_on_with_a_warning_and_cannot_be_resumed(recwarn):
    with shared_folder() as folder:
        assert solve(*PROBLEM, method=foreign(False), out=folder / "run", max_steps=9).steps == 9
        with pytest.raises(InputError, match=r"cannot resume: Undeclared\.memory"):
            solve(*PROBLEM, method=foreign(False), resume=folder / "run", max_steps=20)
    assert any("cannot be resumed" in str(warning.message) for warning in recwarn) == (rank == 1)
