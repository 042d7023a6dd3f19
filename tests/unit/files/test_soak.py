"""A short form of `make soak-files`, and checks that its judges can fail."""

import os
import signal

import pytest

from tests.soak.files import fuzzing, round_trips
from tests.soak.files.__main__ import tally


@pytest.mark.slow
def test_random_tables_are_read_exactly():
    counts = tally(round_trips.round_trip, range(50_000, 50_400))
    assert counts.keys() <= {"exact", "settled"} and counts["settled"] < 8


RARE = [103575, 303439, 304606, 307515, 307914, 319275, 326941, 339567, 1798122402]
RARE += [1000000000014773, 2000000000000717, 2000000000005119, 179812558603414, 179813002503774]


@pytest.mark.parametrize("seed", RARE)
def test_rare_tables_whose_first_lines_mislead(seed):
    assert round_trips.round_trip(seed).startswith(("exact", "settled"))


@pytest.mark.parametrize(("seed", "rows"), [(179813342810493, 6), (179813342805200, 5)])
def test_short_tables_whose_classes_mix_words_and_numbers(seed, rows):
    assert round_trips.round_trip(seed, rows).startswith(("exact", "settled"))


@pytest.mark.slow
def test_damaged_files_are_read_or_refused():
    assert tally(fuzzing.fuzz, range(52_000, 52_300)).keys() == {"read", "refused"}


def test_the_judge_of_tables_sees_a_lost_row(monkeypatch):
    case = round_trips.random_case(50_000, 20)
    shorter = case._replace(text="".join(case.text.splitlines(keepends=True)[:-1]))
    monkeypatch.setattr(round_trips, "random_case", lambda *_: shorter)
    assert round_trips.round_trip(0).startswith("misread")


@pytest.mark.parametrize(
    ("run", "verdict"),
    [
        (lambda *_: (1, "", "Traceback"), "traceback"),
        (lambda *_: (2, "", "error: one\nerror: two"), "traceback"),
        (lambda *_: os.kill(os.getpid(), signal.SIGKILL), "crash"),
        (lambda *_: signal.pause(), "hang"),
    ],
)
def test_the_judge_of_damage_sees_each_failure(monkeypatch, run, verdict):
    monkeypatch.setattr(fuzzing, "SECONDS", 1)
    assert fuzzing.fuzz(0, run).startswith(verdict)
