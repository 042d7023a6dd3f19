"""The pace of steps, the grace for neighbours, and the record of a free run."""

import numpy as np
import pytest

from mpi_agents import InputError
from mpi_agents.core.result import Order
from mpi_agents.files.runs.run_folder import read_order, write_order
from mpi_agents.runtime.asynchronous import StepTrigger
from mpi_agents.runtime.history import OrderLog, Timestamps
from mpi_agents.runtime.loop import Pace
from mpi_agents.runtime.options import Options, Run, checked

COUNTS = np.random.default_rng(0).choice(3, (20_000, 2), p=[0.1, 0.85, 0.05]).astype(np.uint8)


@pytest.mark.parametrize("given", ["3:2.5, 0:10", {3: 2.5, "0": 10}, [(0, 10), "3:2.5"]])
def test_slow_agents_in_any_form(given):
    assert checked({"slow": given, "stalls": (0.05, 20)}) == {
        "slow": "0:10,3:2.5",
        "stalls": "0.05:20",
    }


def paced(slow, rank, seed):
    options = Options(pace=0.5, slow=slow, stalls="0.05:20")
    return Pace(Run(seed, None, None, "", options), rank)


def test_stalls_come_from_the_seed():
    def lengths(rank, seed):
        return [*map(paced("1:4", rank, seed).of, range(10_000))]

    assert set(lengths(0, 0)) == {0.5, 10} and set(lengths(1, 0)) == {2, 40}
    assert 430 < lengths(0, 0).count(10) < 570
    assert lengths(0, 0) == lengths(0, 0) and lengths(0, 1) != lengths(0, 0) != lengths(2, 0)
    assert paced(None, 0, 0).of(5000) == lengths(0, 0)[5000]


def test_only_a_neighbour_that_was_just_heard_is_waited_for_and_not_for_long():
    grace = StepTrigger()
    grace.step_length = 3.0
    assert not grace.is_over(set(), 0.0) and grace.is_over({0, 1}, 5.0)
    assert not grace.is_over({0}, 10.0) and grace.is_over({0, 1}, 10.1)
    assert not grace.is_over({0}, 20.0) and not grace.is_over({0}, 20.9)
    assert grace.is_over({0}, 21.0) and grace.is_over({0}, 30.0)


def test_moments_stay_few_and_even():
    moments = Timestamps()
    for number in range(-1, 100_000):
        moments.note(number, number / 2)
        moments.note(number, 0.0)
    assert moments.times == {number: number / 2 for number in range(0, 100_000, 512)}


def test_the_record_is_compact_and_survives_a_checkpoint_and_a_file(tmp_path):
    before, after = OrderLog(), OrderLog()
    for counts in COUNTS[:777].tolist():
        before.add(counts)
    after.restore(before.snapshot())
    for counts in COUNTS[777:].tolist():
        after.add(counts)
    write_order(tmp_path / "order.npz", [Order(after.packed, len(COUNTS), 5)])
    (order,) = read_order(tmp_path / "order.npz", [len(COUNTS)])
    assert np.array_equal(order.counts(), COUNTS) and order.reported_at == 5
    assert max(after.packed.nbytes, (tmp_path / "order.npz").stat().st_size) < COUNTS.size / 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"agent_0": COUNTS[::-1]}, "is damaged"),
        ({"agent_0": COUNTS.T.copy().T.reshape(-1)}, "is damaged"),
        ({"reported_at": np.array([4])}, "is damaged"),
        ({"format": np.array("1")}, "is damaged"),
        ({"format": np.array(2)}, "upgrade"),
    ],
)
def test_a_changed_record_is_refused(tmp_path, change, message):
    write_order(path := tmp_path / "order.npz", [Order.of(COUNTS, 5)])
    np.savez(path, **dict(np.load(path)) | change)
    with pytest.raises(InputError, match=f"order.npz: .*{message}"):
        read_order(path, [len(COUNTS)])
