"""Unpack .gz, .bz2 and .xz files whole, however many streams they hold."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mpi_agents.core.errors import InputError

_PIECE, _FEED = 1 << 22, 1 << 14
_PADDING = re.compile(rb"\0*")


def unpacked(data: bytes, limit: int) -> bytes:
    """The data as it is, if it is not packed."""
    pieces, whole = _pieces(data), io.BytesIO()
    if pieces is None:
        return data
    try:
        while whole.tell() <= limit and (piece := next(pieces, None)) is not None:
            whole.write(piece)
    except Exception as error:  # each module has errors of its own
        raise InputError(f"is damaged or cut short, and cannot be unpacked ({error})") from None
    if whole.tell() > limit:
        raise InputError(f"unpacks to more than the limit of {limit >> 20:,} MiB")
    return whole.getvalue()


def _pieces(data: bytes) -> Iterator[bytes] | None:
    if data.startswith(b"\x1f\x8b"):
        import gzip

        return iter(partial(gzip.GzipFile(fileobj=io.BytesIO(data)).read, _PIECE), b"")
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        import bz2

        return _streams(data, bz2.BZ2Decompressor)
    if data.startswith(b"\xfd7zXZ\x00"):
        import lzma

        return _streams(data, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ))
    return None


def _streams(data: bytes, decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """bz2.open and lzma.open take a later stream that is damaged or padded for the file's end."""
    at = 0
    while at < len(data):
        stream = decompressor()
        while not stream.eof:
            fed = data[at : at + _FEED] if stream.needs_input else b""
            if stream.needs_input and not fed:
                raise EOFError("a stream has no end")
            at += len(fed)
            yield stream.decompress(fed, _PIECE)
        padding = _PADDING.match(data, at - len(stream.unused_data))
        at = padding.end() if padding else at
