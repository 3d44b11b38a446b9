"""Long binary messages in pieces, for the cores that hang on more than 4096 bytes."""

import struct
from collections.abc import Iterator

LARGEST_BYTES = 3500
_MAGIC = b"RTPP"
_HEADER = struct.Struct("<4sIII")
"""Magic, the message's number, this piece's index, the number of pieces."""
_UNFINISHED = 256


def split(data: bytes, number: int) -> Iterator[bytes]:
    size = LARGEST_BYTES - _HEADER.size
    starts = range(0, len(data), size)
    for index, start in enumerate(starts):
        yield _HEADER.pack(_MAGIC, number % 2**32, index, len(starts)) + data[start : start + size]


def is_piece(data: bytes) -> bool:
    return data.startswith(_MAGIC) and _HEADER.size < len(data) <= LARGEST_BYTES


class Assembler:
    """Someone else's network may reorder and lose pieces. A message that lacks one is lost."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, int, int], dict[int, bytes]] = {}

    def add(self, source: str, piece: bytes) -> bytes | None:
        """The message, once it is whole."""
        _, number, index, count = _HEADER.unpack_from(piece)
        if index >= count:
            return piece  # for the decoder to reject
        pieces = self._open.setdefault((source, number, count), {})
        pieces[index] = piece[_HEADER.size :]
        if len(pieces) == count:
            del self._open[source, number, count]
            return b"".join(pieces[k] for k in range(count))
        if len(self._open) > _UNFINISHED:
            del self._open[next(iter(self._open))]
        return None
