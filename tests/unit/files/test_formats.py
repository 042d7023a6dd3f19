"""One table in every format, and the limits on what a file unpacks to."""

import gzip
import io
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpi_agents.files.data import cells, reading
from tests.soak.files.writers import in_tar, in_zip
from tests.support.splitting import refusal, written

FRAME = pd.DataFrame({"u": [1200, 45, 7, 3], "v": [0.5, -1.125, 2, 8], "y": [3, 1, 4, 1]})
SHUFFLED = FRAME.set_axis([9, 2, 40, 7])
ROWS = FRAME.to_csv(index=False, header=False)
ARFF = "% Made up\n@RELATION t\n@attribute u integer\n@Attribute 'v' real\n@attribute y numeric\n"


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        for name, (frame, style) in sheets.items():
            frame.to_excel(writer, sheet_name=name, **style)
    return file.getvalue()


BARE = {"index": False}
NOTES = pd.DataFrame({"About": ["Made up.", "For a test."]}), BARE
FORMS = {
    "CSV": FRAME.to_csv(index=False).encode(),
    "CSV with its index": SHUFFLED.to_csv().encode(),
    "CSV with its index twice": FRAME.reset_index(names="Unnamed: 0").to_csv().encode(),
    "R's row names": b'"u" "v" "y"\n' + SHUFFLED.to_csv(sep=" ", header=False).encode(),
    "R's bare row names": b"u,v,y\n" + FRAME.set_axis([*"abcd"]).to_csv(header=False).encode(),
    "workbook": workbook(one=(FRAME, BARE)),
    "workbook with its index": workbook(one=(SHUFFLED, {})),
    "workbook with margins and notes": workbook(
        notes=NOTES, one=(FRAME, BARE | {"startrow": 2, "startcol": 1})
    ),
    "Parquet": FRAME.to_parquet(),
    "Parquet with its index": SHUFFLED.rename_axis("id").to_parquet(),
    "ARFF": f"{ARFF}\n@data\n% the rows\n{ROWS}".encode(),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, in_zip, in_tar])
@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_rows(tmp_path, form, pack):
    found = written(tmp_path, pack(FORMS[form]))
    assert (found.names, found.b) == (["u", "v"], FRAME.y.tolist())
    assert FRAME[["u", "v"]].to_numpy().tolist() == found.A


@pytest.mark.parametrize("pack", [in_zip, in_tar])
def test_libsvm_in_an_archive(tmp_path, pack):
    assert written(tmp_path, pack(gzip.compress(b"1 1:2\n3 2:4\n"))).A == [[2, 0], [0, 4]]


def test_an_archive_with_two_tables_names_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, FORMS["CSV"])
    assert "not a.csv, b.csv" in refusal(tmp_path, None, name="t.zip")


def test_of_several_sheets_the_user_names_one(tmp_path):
    book = workbook(old=(FRAME, BARE), new=(2 * FRAME, BARE))
    assert "(old, new); name one with --sheet" in refusal(tmp_path, book)
    assert written(tmp_path, book, "--sheet", "New").b == [6, 2, 8, 2]
    assert "did you mean 'new'" in refusal(tmp_path, book, "--sheet", "newer")


def test_a_workbook_is_refused_by_its_own_row_numbers(tmp_path):
    frame = FRAME.astype(object).assign(v=[1, 2, "about 3", 4], u=["a\nb", 1, 2, 3])
    book = workbook(one=(frame, BARE | {"startrow": 3}))
    assert "line 7, column 'v'" in refusal(tmp_path, book, "--drop", "u")


def test_a_far_cell_does_not_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "t.xlsx")
    assert "limit" in refusal(tmp_path, None, name="t.xlsx")


def test_arff_declares_its_categories(tmp_path):
    top = "@relation t\n@attribute 'a zone' {1, 2}\n@attribute g{AA,Aa,none}\n@attribute y real\n"
    text = f"{top}@data\n1,AA,5\n2,Aa,6\n1,none,7\n?,AA,8\n"
    found = written(tmp_path, text, "--missing", "drop")
    assert found.names == ["a zone=1", "a zone=2", "g=AA", "g=Aa", "g=none"]
    assert found.A == [[1, 0, 1, 0, 0], [0, 1, 0, 1, 0], [1, 0, 0, 0, 1]]
    assert "line 9, column 'a zone': the value is missing" in refusal(tmp_path, text)
    assert "line 6, column 'g': 'BB' is not among" in refusal(tmp_path, f"{top}@data\n1,BB,5\n")
    assert "'A' is not among" in refusal(tmp_path, f"{top}@data\n1,A,5\n")
    quoted = top.replace("AA,Aa,none", "'it\\'s, so', \"b c\" , d e") + "@data\n"
    rows = "1,'it\\'s, so',5\n2,'b c',6\n1, d e ,7\n"
    assert written(tmp_path, quoted + rows).names[2:] == ["g=b c", "g=d e", "g=it's, so"]
    assert "declares 3 columns" in refusal(tmp_path, f"{top}@data\n1,AA\n2,Aa\n")


def test_parquet_keeps_its_categories_and_gaps(tmp_path):
    frame = pd.DataFrame({"c": pd.Categorical([*"787"]), "y": pd.array([1, 2, None], "Int64")})
    found = written(tmp_path, frame.to_parquet(), "--missing", "drop")
    assert (found.names, found.b) == (["c=7", "c=8"], [1, 2])


def test_without_pyarrow_the_message_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr("mpi_agents.files.data.formats.find_spec", lambda name: None)
    assert "pip install pyarrow" in refusal(tmp_path, FORMS["Parquet"])


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("$1,234.50", ".", 1234.5),
        ("-$7", ".", -7),
        ("($1,234.00)", ".", -1234),
        ("$ (5.25)", ".", -5.25),
        ("$ -", ".", 0),
        ("1.234,50\xa0€", ",", 1234.5),
        ("CHF 1’234.5", ".", 1234.5),
        ("1\u202f234,5 kr", ",", 1234.5),
        ("7.1%", ".", 0.071),
        ("\u22127,1 %", ",", -0.071),
        ("(1.5)", ".", None),
        ("$", ".", None),
        ("$5%", ".", None),
        ("kr1", ".", None),
        ("1$2", ".", None),
    ],
)
def test_numbers_as_spreadsheets_format_them(cell, decimal, value):
    assert cells.number(cell, decimal) == value


CAPPED = """
import resource, sys, pandas, psutil
from mpi_agents.cli.main import main
limit = psutil.Process().memory_info().vms + (400 << 20)
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zip", "xlsx", "gz", "tar.gz", "parquet"])
def test_what_unpacks_to_too_much_is_refused_in_little_memory(tmp_path, kind):
    path, piece, count = tmp_path / f"t.{kind}", b"1,2\n" * (1 << 22), 65
    assert count * len(piece) > reading.MAX_TEXT_BYTES
    if kind == "parquet":
        from pyarrow import parquet, table

        rows = table({"u": np.zeros(1 << 22, "i1"), "y": np.zeros(1 << 22, "i1")})
        with parquet.ParquetWriter(path, rows.schema) as writer:
            for _ in range(17):
                writer.write(rows)
    elif kind.endswith("gz"):
        entry = tarfile.TarInfo("t.csv")
        entry.size = count * len(piece)
        top = gzip.compress(entry.tobuf()) if kind == "tar.gz" else b""
        path.write_bytes(top + count * gzip.compress(piece))
    else:
        archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        with archive, archive.open("[Content_Types].xml" if kind == "xlsx" else "t", "w") as file:
            file.writelines([piece] * count)
    words = [sys.executable, "-c", CAPPED, "split", path, tmp_path / "p"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and "over the limit of 1,024 MiB" in done.stderr


def test_a_rank_loads_no_library_for_a_folder_from_split(tmp_path):
    (edges := tmp_path / "edges.csv").write_text("from;to\n0;1\n")
    text = "größe,y\n1,2\n3,4\n5,7\n"
    folder = written(tmp_path, text, "-n", 2, "--graph", edges, "--test", 0.3).folder.path
    probe = (
        "import sys; from mpi_agents.cli.main import main; main(sys.argv[1:]);"
        "assert not {'pandas', 'charset_normalizer'} & {*sys.modules}"
    )
    words = [sys.executable, "-c", probe, "check", folder, "--no-solve"]
    assert subprocess.run(words, timeout=60).returncode == 0
