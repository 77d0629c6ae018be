"""Messages of bytes between two processes. Neither side has to hold a large one as a whole."""

import io
import socket
import struct
from collections.abc import Iterable
from typing import IO

_LENGTH = struct.Struct("<Q")
_CHUNK_BYTES = 1 << 20


def _exactly(size: int, source: IO[bytes]) -> bytes:
    data = source.read(size)
    if len(data) < size:
        raise EOFError
    return data


class Arriving:
    """One message. It must be read or skipped to its end before the next."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._size: int = _LENGTH.unpack(_exactly(_LENGTH.size, source))[0]
        self._left = self._size

    def __len__(self) -> int:
        return self._size

    def read(self, size: int) -> bytes:
        data = _exactly(min(size, self._left), self._source)
        self._left -= len(data)
        return data

    def skip_rest(self) -> None:
        while self._left:
            self.read(_CHUNK_BYTES)


class Link:
    """Raises `EOFError` or `OSError` once the other side is gone, or is silent for longer than the socket's timeout."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._reader = connected.makefile("rb")

    def _send(self, size: int, pieces: Iterable[bytes | memoryview]) -> None:
        self._socket.sendall(_LENGTH.pack(size))
        for piece in pieces:
            self._socket.sendall(piece)

    def send(self, *pieces: bytes | memoryview) -> None:
        """One message: the pieces end to end."""
        self._send(sum(map(len, pieces)), pieces)

    def send_file(self, file: IO[bytes]) -> None:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self._send(size, iter(lambda: file.read(_CHUNK_BYTES), b""))

    def arriving(self) -> Arriving:
        return Arriving(self._reader)

    def receive(self) -> bytes:
        message = self.arriving()
        return message.read(len(message))

    def close(self) -> None:
        self._reader.close()
        self._socket.close()
