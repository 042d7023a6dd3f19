"""A short form of `make soak-files`, and checks that its judges can fail."""

import os
import signal

import pytest

from tests.soak.files import fuzzing, round_trips
from tests.soak.files.__main__ import tally
from tests.soak.files.tables import respelt


@pytest.mark.slow
def test_random_tables_are_read_exactly():
    counts = tally(round_trips.round_trip, range(50_000, 50_400))
    assert counts.keys() <= {"exact", "asked", "settled"} and counts["settled"] < 8


# Tables whose first lines mislead, or whose new rows do.
RARE = [8, 115, 161, 165, 208, 209, 343, 800, 1031, 1313, 1883, 2048, 2625, 4639, 5164, 6191]
RARE += [6486, 10929, 11340, 12823, 12895, 15352, 16510, 26679, 45562, 47227, 49656, 66538]
RARE += [110830, 179878033200628]


@pytest.mark.parametrize("seed", RARE)
def test_rare_tables(seed):
    assert round_trips.round_trip(seed).startswith(("exact", "asked", "settled"))


@pytest.mark.slow
def test_damaged_files_are_read_or_refused():
    assert tally(fuzzing.fuzz, range(52_000, 52_300)).keys() == {"read", "refused"}


def test_the_judge_of_tables_sees_a_lost_row(monkeypatch):
    cases = (round_trips.random_case(seed, 20) for seed in range(50_000, 50_100))
    case = next(case for case in cases if case.data.isascii() and case.data.count(b"\n") == 21)
    shorter = case._replace(data=b"".join(case.data.splitlines(keepends=True)[:-1]))
    monkeypatch.setattr(round_trips, "random_case", lambda *_: shorter)
    assert round_trips.round_trip(0).startswith("misread")


def test_the_judge_of_predictions_sees_other_rows(monkeypatch):
    def upside_down(case, seed):
        columns = [column._replace(cells=column.cells[::-1]) for column in case.columns]
        return respelt(case._replace(columns=columns), seed)

    monkeypatch.setattr(round_trips, "respelt", upside_down)
    assert round_trips.round_trip(50_000, 20).startswith("mispredicted")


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
