import numpy as np
import pytest

from mpi_agents import InputError
from mpi_agents.files.data import reading
from mpi_agents.files.data.formats import read_dataset
from mpi_agents.files.data.layout import Layout

CLEAN = "âge,dose,y\n31,0.5,-1200.25\n45,1.75,3\n52,2e-3,7\n"
VALUES = [[31, 0.5, -1200.25], [45, 1.75, 3], [52, 0.002, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "grouped": GERMAN.replace("1200", "1.200").encode(),
    "quoted and grouped": CLEAN.replace("-1200.25", '"-1,200.25"').encode(),
    "declared": f"sep=;\n{GERMAN}".encode(),
    "title": f"Trial 7, draft\n2024-05-01\n\n{CLEAN}".encode(),
    "padded title": f"Trial;;\n;;\n{GERMAN};;\n".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n").encode(),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.split()).encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "aligned": CLEAN.replace(",", "   ").encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "trailing commas in the rows": CLEAN.replace("\n", ",\n").replace("y,", "y").encode(),
    "savetxt": f"# {CLEAN}".encode(),
    "unicode minus": CLEAN.replace("-", "\u2212").encode(),
}


def read(tmp_path, data, **layout):
    (tmp_path / "table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_dataset(tmp_path / "table.csv", Layout(**layout))


def matrix(table):
    table.settle_decimal(columns := [*range(table.features)])
    return table.block(columns).tolist()


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_one(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    assert table.names == ["âge", "dose", "y"]
    assert matrix(table) == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,\n4,5\n", "line 3, column 'b': the value is missing"),
        ("a,b\n1,2\n3\n4,5\n", "line 3, column 'b': the value is missing"),
        ("1,,3\n4,5,6\n7,8,9\n", "line 1, column 2: the value is missing"),
        ("NA,2,3\n4,5,6\n", "line 1, column 1: the value is missing"),
        ("a,b\n1,2\n#N/A,4\n", "line 3, column 'a': the value is missing"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 does not have 2 cells"),
        ("a,b\n1,2\n3,1_0\n", "line 3, column 'b': '1_0' is not"),
        ("b\n(1.5)\n2\n3\n", "line 2, column 'b'"),
        ("b\nabout 1.5\n2\n3\n", "line 2, column 'b'"),
        ("a;b\n1,5;2\n2.5;3\n", "line 3.*decimal mark"),
        ('a,b\n"1,234",2\n987,3\n', "line 2, column 'a': '1,234' may be a fraction"),
        ("a,b\n1,2,3\n4,5,6\n", "line 1: 2 names for 3 columns"),
        ("a,b\n", "may be a header or data"),
        ("", "no rows"),
        (b"PK\x03\x04", "is damaged"),
    ],
)
def test_doubt_is_reported_and_never_guessed(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        matrix(read(tmp_path, text))


def test_the_user_can_settle_doubt(tmp_path):
    assert matrix(read(tmp_path, 'a,b\n"1,234",2\n', decimal=".")) == [[1234, 2]]
    assert matrix(read(tmp_path, "a§b\n1§2.5\n", delimiter="§")) == [[1, 2.5]]
    assert read(tmp_path, "2020,2021\n1,2\n", header=True).names == ["2020", "2021"]
    assert read(tmp_path, "доза,y\n1,2\n".encode("cp1251"), encoding="cp1251").names[0] == "доза"


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(reading.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_dataset(tmp_path / "big.csv", Layout())


def test_arrays_are_never_unpickled_nor_trusted_for_their_size(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    np.savez(tmp_path / "objects.npz", X=np.array([{}], dtype=object))
    with (tmp_path / "liar.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("objects.npy", "liar.npy", "objects.npz"):
        with pytest.raises(InputError, match=r"is not a \.np"):
            (reading.read_npz if name.endswith("z") else reading.read_npy)(tmp_path / name)
