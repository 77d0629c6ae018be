"""Content that is stored as it arrives, and so is never in memory as a whole."""

from typing import Protocol


class Stream(Protocol):
    def __len__(self) -> int:
        """The size of the whole, in bytes."""

    def read(self, size: int, /) -> bytes:
        """The next `size` bytes, or fewer at the end."""
