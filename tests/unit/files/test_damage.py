"""Damaged and odd files are read whole, or refused with one message."""

import bz2
import gzip
import lzma
import os

import numpy as np
import pytest
from scipy import sparse

from tests.support.folders import write_folder
from tests.support.splitting import command, refusal, written

HALVES = ["".join(f"{k} 1:{np.sin(k)}\n" for k in range(at, at + 99)).encode() for at in (0, 99)]


@pytest.mark.parametrize(("ending", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_several_streams(tmp_path, ending, packer):
    first, second = map(packer.compress, HALVES)
    padding, name = bytes(4 * (ending == "xz")), f"t.{ending}"
    assert written(tmp_path, first + padding + second, name=name).b == [*range(198)]
    for place in (0, len(second) // 2):
        damaged = second[:place] + bytes([second[place] ^ 16]) + second[place + 1 :]
        assert "is damaged" in refusal(tmp_path, first + damaged, name=name)
    assert "is damaged" in refusal(tmp_path, first + second[:-9], name=name)


def test_pointers_of_a_sparse_matrix_are_checked_before_scipy_follows_them(tmp_path):
    parts = {"data": np.zeros(0), "indices": np.zeros(0, "i4"), "indptr": [0, 5 * 10**7, 0, 0, 0]}
    np.savez(tmp_path / "t.npz", format=b"csr", shape=[4, 3], y=np.ones(4), **parts)
    assert "damaged sparse matrix" in refusal(tmp_path, None, name="t.npz")


def test_a_repeated_true_in_a_file_is_one(tmp_path):
    sparse.save_npz(tmp_path / "t.npz", sparse.coo_array(([True] * 3, ([0, 0, 1], [0, 0, 0]))))
    np.save(tmp_path / "y.npy", [1.0, 1.0])
    assert written(tmp_path, None, "--labels", tmp_path / "y.npy", name="t.npz").A == [[1], [1]]


def test_a_file_name_that_is_not_utf_8(tmp_path):
    assert written(tmp_path, "a,y\n1,2\n", name=os.fsdecode(b"caf\xe9.csv")).b == [2]


@pytest.mark.parametrize("line", ["start=" + "9" * 5000, "start" + ".a" * 3000 + "=1"], ids=len)
def test_outlandish_toml(tmp_path, line):
    code, _, error = command("check", write_folder(tmp_path, [line], 1), "--no-solve")
    assert code == 2 and "0.toml" in error and error.count("\n") == 1


@pytest.mark.slow
def test_no_folder_is_written_that_cannot_be_opened(tmp_path):
    data = "1 1:1 2:1 6000000:1\n-1 2:2\n"
    assert "would not open" in refusal(tmp_path, data, "--drop", 1, name="t.svm")


def test_numbers_that_overflow_only_when_the_folder_is_opened(tmp_path):
    data = "1.7e308,0\n1.7e308,0\n1,1\n2,1\n"  # the column's length is beyond a float
    assert "would not open" in refusal(tmp_path, data)


def test_a_graph_whose_name_is_too_long_for_a_file(tmp_path):
    code, _, error = command("check", write_folder(tmp_path, [""], 1, "g" * 400), "--no-solve")
    assert code == 2 and "unknown graph" in error and error.count("\n") == 1
