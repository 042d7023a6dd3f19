"""Paired links hand both ends the same pairs, whatever is lost or late."""

import numpy as np
import pytest

from mpi_agents.network.acknowledged import PairedLink


def used_pairs(random, loss, lengths, resends=True):
    """The ends take turns at random. Give what each made and used."""
    ends = [PairedLink(resends), PairedLink(resends)]
    made, used, flying = ([[], []] for _ in range(3))
    for side in random.integers(2, size=3000).tolist():

        def pack(side=side):
            made[side].append(random.integers(256, size=random.choice(lengths), dtype=np.uint8))
            return made[side][-1]

        datagram = ends[side].datagram(pack, 0).content
        if random.random() >= loss:
            flying[1 - side].append(datagram)
        for _ in range(random.integers(len(flying[side]) + 1)):
            ends[side].receive(flying[side].pop(0), 0)
        if ends[side].has_news():
            used[side].append([packet.tobytes() for packet in ends[side].take()])
    return [[packet.tobytes() for packet in own] for own in made], used


@pytest.mark.parametrize("lengths", [[80], [0], [0, 1, 8, 300]], ids=str)
@pytest.mark.parametrize(("loss", "resends"), [(0, False), (0, True), (0.3, True), (0.9, True)])
def test_each_packet_is_used_once_in_order_and_with_the_same_partner(loss, resends, lengths):
    made, used = used_pairs(np.random.default_rng(0), loss, lengths, resends)
    for side in (0, 1):
        expected = [list(pair) for pair in zip(made[side], made[1 - side], strict=False)]
        assert used[side] == expected[: len(used[side])] and len(used[side]) > 50
    assert abs(len(used[0]) - len(used[1])) <= 1
