"""Open a user's file within a limit on its size: as text, or as NumPy's arrays."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np

from mpi_agents.core.arrays import MAX_DIMENSION, Array
from mpi_agents.core.errors import InputError, abridged, blaming

MAX_TOML_BYTES = 64 << 20
MAX_TEXT_BYTES = 1 << 30
MAX_ARRAY_BYTES = 16 << 30

_PIECE = 1 << 20
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # whose digits and line ends hold a zero
_NOT_DATA = re.compile(r"(?i)(^|/)(\.[^./]|__macosx|readme|licen[cs]e|index$)|\.(md|pdf|names)$")


def plain_suffix(path: Path) -> str:
    """The suffix that the file has once unpacked, in lower case."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name.lower())).suffix


def check_bytes(size: int, limit: int = MAX_TEXT_BYTES) -> None:
    if size > limit:
        raise InputError(f"is over the limit of {limit >> 20:,} MiB, as it stands or unpacked")


@contextmanager
def opened(path: Path, limit: int = MAX_TEXT_BYTES) -> Iterator[IO[bytes]]:
    with ExitStack() as closing:
        with blaming("cannot be read"):
            check_bytes(path.stat().st_size, limit)
            if not path.is_file():
                raise InputError("is not a regular file")
            file: IO[bytes] = closing.enter_context(path.open("rb", buffering=0))
        with blaming("is damaged or cut short, and cannot be unpacked"):
            for _ in range(3):  # as for a packed file in a .tar.gz
                if pieces := _contents(file, limit):
                    # Much data goes to disk, so a file that is over the limit costs no memory.
                    file = closing.enter_context(SpooledTemporaryFile(64 * _PIECE))
                    for piece in pieces:
                        check_bytes(file.tell() + file.write(piece), limit)
                file.seek(0)
        yield file


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    with opened(path, limit) as file:
        return as_utf8(file.read()).decode()


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """With \\n for every kind of line end. UTF-8 is no guess, and loads no library."""
    is_wide = b"\0" in data[:1000].rstrip(b"\0")
    with blaming(f"is not text in the encoding {encoding}"):
        if encoding:
            data = data.decode(encoding).encode()
        elif is_wide or not (data.isascii() or data.decode(errors="ignore").encode() == data):
            from charset_normalizer import from_bytes

            known = _WIDE if is_wide else ["cp1252", "latin_1"]
            best = from_bytes(data, cp_isolation=known, threshold=1e9).best()
            data = data if best is None else str(best).encode()
    data = data if data.isascii() else data.replace("\ufeff".encode(), b"")
    if b"\0" in (data := data.rstrip(b"\x1a\0")):
        raise InputError("is not a text file")
    for end in (b"\r\r\n", b"\r\n", b"\r") if b"\r" in data else ():
        data = data.replace(end, b"\n")
    return data


def _contents(file: IO[bytes], limit: int) -> Iterator[bytes] | None:
    """What a packed file or an archive holds; None for any other file."""
    head = file.read(512)
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):
        return _pieces(gzip.open(file))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", head):
        return _streams(file, bz2.BZ2Decompressor)
    if head.startswith(b"\xfd7zXZ\x00"):
        return _streams(file, lzma.LZMADecompressor)
    if head[257:263] in (b"ustar\0", b"ustar "):
        import tarfile

        tar = tarfile.TarFile(fileobj=file)
        return _pieces(tar.extractfile(_only_data([each.name for each in tar if each.isfile()])))
    if not head.startswith(b"PK\x03\x04"):
        return None
    import zipfile

    archive = zipfile.ZipFile(file)
    check_bytes(sum(entry.file_size for entry in archive.infolist()), limit)
    names = [name for name in archive.namelist() if not name.endswith("/")]
    # Workbooks and .npz files are zip archives too, which their own readers open.
    if any(re.fullmatch(r"\[Content_Types]\.xml|mimetype|.*\.npy", name) for name in names):
        return None
    return _pieces(archive.open(_only_data(names)))


def _only_data(names: list[str]) -> str:
    names = [name for name in names if not _NOT_DATA.search(name)]
    if len(names) != 1:
        raise InputError(f"must hold one data file, not {abridged(names) or 'none'}; unpack it")
    return names[0]


def _pieces(stream: Any) -> Iterator[bytes]:
    return iter(lambda: stream.read(_PIECE), b"")


def _streams(file: IO[bytes], decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """bz2.open and lzma.open take a later stream that is damaged or padded for the file's end."""
    rest = b""
    while rest := (rest + file.read(_PIECE - len(rest))).lstrip(b"\0"):
        stream = decompressor()
        yield stream.decompress(rest, _PIECE)
        while not stream.eof:
            data = file.read(_PIECE) if stream.needs_input else b""
            if stream.needs_input and not data:
                raise EOFError("a stream has no end")
            yield stream.decompress(data, _PIECE)
        rest = stream.unused_data


_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "offsets", "_is_array")


def read_npy(path: Path) -> Array:
    with opened(path, MAX_ARRAY_BYTES) as file, blaming("is not a .npy file of numbers"):
        if path.suffix.lower() != ".npy":
            return np.lib.format.read_array(file, allow_pickle=False)
        # Mapping checks the header against the file's length before anything is allocated.
        return np.asarray(np.lib.format.open_memmap(path, mode="r"))


def read_npz(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The arrays, with SciPy's matrix as `data`; and the names of those that are pickled."""
    with opened(path, MAX_ARRAY_BYTES) as file, blaming("is not a .npz file of plain arrays"):
        archive: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
        with blaming("holds a damaged sparse matrix"):
            is_sparse = {"format", "shape", "data"} <= {*archive.files}
            plain = {"data": _sparse(file, archive["shape"])} if is_sparse else {}
        names = [name for name in archive.files if not (is_sparse and name in _PARTS)]
        for name in names:
            try:
                plain[name] = np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error) or len(archive.files) == 1:
                    raise
        return plain, [name for name in names if name not in plain]


def _sparse(file: Any, shape: Array) -> Any:
    """As CSR, where a flat array is one row. SciPy itself would follow any index."""
    from scipy import sparse

    if shape.max() > MAX_DIMENSION:
        raise ValueError(f"its shape {shape.tolist()} is over the limit of {MAX_DIMENSION:,}")
    file.seek(0)
    matrix = sparse.load_npz(file)
    if matrix.dtype.kind not in "biuf" or abs(getattr(matrix, "offsets", 0 * shape)).max() > 1e9:
        raise ValueError("its entries are no real numbers, or lie outside it")
    if hasattr(matrix, "indptr"):
        matrix.check_format(full_check=True)
        is_falling = (matrix.indptr[1:] < matrix.indptr[:-1]).any()
        if is_falling or np.remainder(shape, getattr(matrix, "blocksize", 1)).any():
            raise ValueError("its pointers or blocks do not fit its shape")
    matrix = sparse.csr_array(matrix.reshape((1, *matrix.shape)[-2:]))
    matrix.sum_duplicates()  # in its own type, where True + True is True
    return matrix.astype(float, copy=False)
