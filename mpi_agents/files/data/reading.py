"""Open a user's file: unpack it within a limit on its size, and decode it as text."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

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
    if len(names := [name for name in names if not _NOT_DATA.search(name)]) != 1:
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
