import numpy as np
import pytest

from mpi_agents import InputError
from mpi_agents.network.codecs import named_codec


def across_the_wire(name, row):
    """The receiver is another codec, which is given nothing but the bytes."""
    sender, receiver = named_codec(name, len(row), 2), named_codec(name, len(row), 3)
    sender.encode(row, 1)
    receiver.wire[2][:] = np.frombuffer(sender.wire[1].tobytes(), np.uint8)
    sender.decode()
    receiver.decode()
    assert np.array_equal(sender.rows[1], receiver.rows[2])
    return receiver.rows[2], sender.wire[1].nbytes


@pytest.mark.parametrize("bits", [1, 2, 3, 5, 8, 11, 16])
@pytest.mark.parametrize("length", [1, 10, 33])
@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_delta_packs_its_bits_and_is_within_half_a_cell(bits, length, size):
    row = size * np.random.default_rng(length).normal(size=length)
    decoded, sent = across_the_wire(f"delta:{bits}", row)
    assert sent == np.ceil(bits * length / 8) + 2
    assert np.abs(decoded - row).max() <= 17 / 16 * np.abs(row).max() / 2**bits


def test_delta_of_nothing_is_nothing():
    assert np.abs(across_the_wire("delta:2", np.zeros(4))[0]).max() < 1e-300


@pytest.mark.parametrize(("length", "index_bytes"), [(10, 1), (300, 2), (70_000, 4)])
def test_topk_sends_the_largest_with_their_indices(length, index_bytes):
    row, expected = np.full(length, 0.25), np.zeros(length)
    row[[2, -1]] = expected[[2, -1]] = -8, 4
    decoded, sent = across_the_wire("topk:2", row)
    assert np.array_equal(decoded, expected) and sent == 2 * (4 + index_bytes)


@pytest.mark.parametrize("name", ["float32", "float64"])
def test_floats(name):
    row = np.array([0.1, -3e7])
    decoded, sent = across_the_wire(name, row)
    assert np.array_equal(decoded, row.astype(name)) and sent == row.astype(name).nbytes


@pytest.mark.parametrize("length", [1, 8, 33])
def test_sign_sends_one_bit_a_number_and_their_mean_size(length):
    row = np.random.default_rng(length).normal(size=length)
    decoded, sent = across_the_wire("sign", row)
    assert sent == np.ceil(length / 8) + 4
    assert decoded == pytest.approx(np.sign(row) * np.abs(row).mean(), rel=1e-7)
    assert not across_the_wire("sign", 0 * row)[0].any()


@pytest.mark.parametrize(("name", "kept"), [("topk:1%", 10), ("topk:.01%", 1), ("randk:2.5%", 25)])
def test_a_count_may_be_a_share(name, kept):
    assert np.count_nonzero(across_the_wire(name, 1 + np.arange(1000.0))[0]) == kept


@pytest.mark.parametrize(
    "name",
    [
        "delta",
        "delta:0",
        "delta:17",
        "topk:x",
        "float64:2",
        "zip",
        "topk:0%",
        "topk:101%",
        "qsgd:4%",
        "sign:1",
    ],
)
def test_bad_codecs(name):
    with pytest.raises(InputError, match="codec"):
        named_codec(name, 10)


@pytest.mark.parametrize(("name", "size"), [("qsgd:1", 4), ("qsgd:2", 5), ("randk:3", 12)])
def test_random_codecs_are_unbiased_and_need_only_the_seed(name, size):
    row, decoded = np.random.default_rng(0).normal(size=10), []
    sender, receiver = named_codec(name, 10), named_codec(name, 10)
    for step in range(4000):
        sender.step = receiver.step = step
        sender.encode(row, 0)
        receiver.wire[0][:] = sender.wire[0]
        receiver.decode()
        decoded.append(receiver.rows[0].copy())
    errors = np.array(decoded) - row
    assert sender.wire[0].nbytes == size
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / 4000**0.5).all()
    assert 0.3 < np.mean(errors**2) / np.mean(row**2) / sender.variance < 3
