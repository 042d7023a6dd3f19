"""Open a user's file: check its size, then decode it as text or as NumPy arrays."""

import codecs
import io
import stat
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, gist
from mpi_agents.files.data.packing import unpacked

MAX_TOML_BYTES = 64 << 20
MAX_TEXT_BYTES = 1 << 30
MAX_ARRAY_BYTES = 16 << 30

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it",
    b"\x93NUMPY": "a NumPy array, not text",
}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


def plain_suffix(path: Path) -> str:
    """The suffix that the file has once unpacked, in lower case."""
    return (
        path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path
    ).suffix.lower()


def check_size(path: Path, limit: int) -> None:
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is not a regular file")
    _check_bytes(status.st_size, limit)


def _read_bytes(path: Path, limit: int) -> bytes:
    """The file's bytes, unpacked if need be. The limit holds for both forms."""
    check_size(path, limit)
    try:
        return unpacked(path.read_bytes(), limit)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, encoding: str | None = None) -> str:
    """The file's text, with \\n for every kind of line end."""
    data = _read_bytes(path, limit)
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"is {kind}")
    text = _decode(data, encoding or _marked_encoding(data))
    del data
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("is not a text file")
    for end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(end, "\n")
    return text


def read_npy(path: Path) -> Array:
    check_size(path, MAX_ARRAY_BYTES)
    packed = _unpacked_array_file(path)
    try:  # mapping checks the header against the file's length before anything is allocated
        if packed is None:
            return np.asarray(np.lib.format.open_memmap(path, mode="r"))
        return np.lib.format.read_array(packed, allow_pickle=False)
    except Exception as error:  # a damaged header can surface as any parser's error
        raise InputError(f"is not a .npy file of numbers ({gist(error)})") from None


def read_npz(path: Path) -> tuple[dict[str, Array], list[str]]:
    """The plain arrays, and the names of those that only unpickling could read."""
    check_size(path, MAX_ARRAY_BYTES)
    plain, pickled = {}, []
    try:
        with _unpacked_array_file(path) or path.open("rb") as file:
            archive: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
            _check_bytes(sum(entry.file_size for entry in archive.zip.infolist()), MAX_ARRAY_BYTES)
            for name in archive.files:
                try:
                    plain[name] = np.asarray(archive[name])
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    pickled.append(name)
            if pickled and not plain:
                raise ValueError("it holds only Python objects")
    except InputError:
        raise
    except Exception as error:  # damage can surface as any error of zipfile or NumPy
        raise InputError(f"is not a .npz file of plain arrays ({gist(error)})") from None
    return plain, pickled


def _unpacked_array_file(path: Path) -> io.BytesIO | None:
    is_packed = path.suffix.lower() in _PACKED_SUFFIXES
    return io.BytesIO(_read_bytes(path, MAX_ARRAY_BYTES)) if is_packed else None


def _check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"holds {size / 2**20:,.0f} MiB, over the limit of {limit >> 20:,} MiB")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4000:2], data[1:4000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except ValueError as error:
        if encoding:
            raise InputError(f"is not valid {encoding}: {error}") from None
    # Digits and separators are alike in all Windows code pages; only names can come out wrong.
    western = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
    return data.decode("latin-1").translate(western)
