"""Files of every kind that is read, each damaged in a way that the seed picks."""

import bz2
import gzip
import io
import lzma
import random
import re
import zipfile

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from tests.soak.files.tables import random_case
from tests.soak.files.writers import in_tar, in_zip
from tests.support.folders import write_folder
from tests.support.problems import random_mix

PIECES = [
    *"\"'\n\r\t,;| #:.-+e=[]{}\\\0\x1a\ufeff\u2212²٣",
    *(
        "1e999",
        "1e308",
        "-1e200",
        "nan",
        "inf",
        "9" * 30,
        "9" * 5000,
        "0x" + "f" * 5000,
        "-0",
        '""',
    ),
    *("sep=;\n", "1:1", "0:", "qid:", "true", "[[", "[]", "[[]]", "{a=1}", ".a" * 2000, "[" * 2000),
    *("1979-05-27", '"../x.npy"', '"\\u0000"', "\n[run]\n", "\ngraph=", "\nnames=", "\nstart="),
]
VALUES = [0, -1, 1, 2, 7, 10**6, 2**31 - 1, 2**31, -(2**40), 2**62]
TYPES = ["i1", "u8", "f2", "f8", ">f8", ">i4", "?", "c16", "U3", "S3", "M8[s]", "V4", "g", "O"]


def mutated(data, draw):
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at, span = draw.randrange(len(data) + 1), draw.choice([1, 1, 3, 40])
        piece = draw.choice(PIECES).encode()
        how = draw.randrange(7)
        if how == 0:
            data[at : at + span] = draw.randbytes(span)
        elif how == 1:
            del data[at : draw.choice([at + span, at + span, None])]
        elif how == 2:
            data[at:at] = data[at : at + span] * draw.choice([1, 2, 500])
        elif how < 5:
            data[at:at] = piece
        elif words := [*re.finditer(rb"[-\w.]+|\[.*\]", bytes(data))]:
            data[slice(*draw.choice(words).span())] = piece
    return bytes(data)


def table(folder, draw):
    case = random_case(draw.randrange(10**9), draw.choice([2, 5, 20]))
    extra = draw.choice([[], [], ["--missing=drop"], ["--header=yes"], ["--skip=1", "--footer=1"]])
    data = case.data
    if data.isascii() and draw.random() < 0.2:
        data = data.decode().encode("utf-16")
    return _split(folder, "t.csv", data, draw, *draw.choice([case.options, []]), *extra)


def libsvm(folder, draw):
    dump_svmlight_file(*_data(draw), file := io.BytesIO(), zero_based=draw.random() < 0.5)
    return _split(folder, "t.svm", file.getvalue(), draw, *draw.choice([[], ["--loss=hinge"]]))


def arff(folder, draw):
    top = "% Made up\n@relation t\n@attribute 'a b' {x,'y z'}\n@attribute y real\n@data\n"
    return _split(folder, "t.arff", (top + "x,1.5\n'y z',2\nx,3\n").encode(), draw)


def workbook(folder, draw):
    """Checksums catch damaged bytes, so the damage is to a part of the archive."""
    pd.DataFrame({"c": [*"aba"], "y": [1.5, 2, 3]}).to_excel(file := io.BytesIO(), index=False)
    with zipfile.ZipFile(file) as book, zipfile.ZipFile(folder / "t.xlsx", "w") as damaged:
        chosen = draw.choice([name for name in book.namelist() if name.startswith("xl/")])
        for name in book.namelist():
            part = book.read(name)
            damaged.writestr(name, mutated(part, draw) if name == chosen else part)
    return ["split", folder / "t.xlsx", folder / "out", "-n1", "--categorical=c"]


def archive(folder, draw):
    X, y = _data(draw)
    stored = (
        {"X": X.toarray(), "names": np.array([*"abcd"])} if draw.random() < 0.3 else _parts(X, draw)
    )
    options = draw.choice(
        [[], ["--loss=hinge"], ["--missing=drop"], ["--categorical=1"], ["--site=y"]]
    )
    (folder / "t.npz").write_bytes(_damaged_archive(stored | {"y": y}, draw))
    return ["split", folder / "t.npz", folder / "out", *options] + ["-n1"] * (
        "--site=y" not in options
    )


def problem_folder(folder, draw):
    specs, m = random_mix(draw.randrange(50), 2)
    extra = f"names = {[*map(str, range(m))]}\n[run]\ntol = 1e-6\nseed = 1\nmethod = 'admm'\n"
    write_folder(folder, specs, m, "edges.txt", extra)
    A = sparse.csr_array(np.arange(2.0 * m).reshape(2, m))
    np.savetxt(folder / "agents/A.csv", A.toarray(), "%g", ",", header="an array")
    np.save(folder / "agents/A.npy", A.toarray())
    sparse.save_npz(folder / "agents/A.npz", A)
    (folder / "edges.txt").write_text("# two agents\n0 1 {'weight': 2}\n1 0\n")
    with (folder / "agents/0.toml").open("a") as file:
        for kind in ("csv", "npy", "npz"):
            file.write(
                f'[[objective]]\nkind = "absolute"\nA = "A.{kind}"\nb = 1\nweight = [1, 2]\n'
            )
    chosen = draw.choice(sorted(path for path in folder.rglob("*") if path.is_file()))
    is_archive = chosen.suffix == ".npz"
    chosen.write_bytes(
        _damaged_archive(_parts(A, draw), draw)
        if is_archive
        else mutated(chosen.read_bytes(), draw)
    )
    return ["check", folder, "--no-solve"]


KINDS = (table, libsvm, arff, workbook, archive, problem_folder)


def damaged_input(seed, folder):
    """Write it into the folder, and give the command that reads it."""
    return KINDS[seed % len(KINDS)](folder, random.Random(seed))


def _data(draw):
    numbers = np.random.default_rng(draw.randrange(10**9))
    X = numbers.integers(1, 99, (6, 4)) / 8 * (numbers.random((6, 4)) < 0.6)
    return sparse.csr_matrix(X), np.array([1, -1] * 3)


def _parts(X, draw):
    sparse.save_npz(
        file := io.BytesIO(), X.asformat(draw.choice(["csr", "csc", "coo", "bsr", "dia"]))
    )
    return dict(np.load(io.BytesIO(file.getvalue())))


def _split(folder, name, data, draw, *options):
    pack = draw.choice([bytes] * 6 + [gzip.compress, bz2.compress, lzma.compress, in_zip, in_tar])
    is_inside = draw.random() < 0.5
    (folder / name).write_bytes(
        pack(mutated(data, draw)) if is_inside else mutated(pack(data), draw)
    )
    return ["split", folder / name, folder / "out", "-n1", *options]


def _damaged_archive(stored, draw):
    """Checksums catch damaged bytes, so most of the damage is to the arrays."""
    is_in_bytes, file = draw.random() < 0.2, io.BytesIO()
    for name in [] if is_in_bytes else draw.sample(sorted(stored), draw.choice([1, 1, 2])):
        array, how = stored.pop(name).copy(), draw.randrange(8)
        try:
            with np.errstate(all="ignore"):
                if how < 3 and array.size:
                    array = array.astype(np.result_type(array, np.int64))
                    array.flat[draw.randrange(array.size)] = draw.choice([*VALUES, np.nan, 1e300])
                elif how < 5:
                    array = array.astype(draw.choice(TYPES))
                elif how < 7:
                    array = np.resize(array, draw.choices([0, 1, 2, 6], k=draw.randrange(4)))
        except (ValueError, TypeError, OverflowError):
            pass
        stored |= {name: array} if how < 7 else {}
    np.savez(file, **stored)
    return mutated(file.getvalue(), draw) if is_in_bytes else file.getvalue()
