"""Counts kept in a temporary file, so that a stream is parsed once and read many times."""

import hashlib
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovq.support.arrays import Ints
from markovq.support.errors import MarkovqError

BLOCK = 2**18
"""Slots in every block but the last, however the stream was cut: no digit depends on the cuts."""

_IN_MEMORY = 2**24


class _Stored(NamedTuple):
    offset: int
    slots: int
    dtype: np.dtype[Any]


class Tape:
    """Takes from a stream of counts only as much as has been asked for, and keeps that."""

    def __init__(
        self, chunks: Iterable[Ints], *, may_be_endless: bool = False, label: object = None
    ) -> None:
        self.label = label
        self.may_be_endless = may_be_endless
        self.slots = 0
        self.ended = False
        self.failure: str | None = None
        self._unread = _blocks(chunks)
        self._stored: list[_Stored] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.RLock()
        weakref.finalize(self, self._file.close)

    def take(self, slots: int | None, tick: Callable[[int], None] | None = None) -> "Recording":
        """The first `slots` counts, or all there are. `tick` hears how many have been read."""
        with self._lock:
            while not self.ended and (slots is None or self.slots < slots):
                self._extend()
                if tick:
                    tick(self.slots)
        return Recording(self, min(self.slots, slots or self.slots))

    def _extend(self) -> None:
        # A generator that has raised merely ends, which would pass for the end of the trace.
        if self.failure:
            raise MarkovqError(self.failure)
        try:
            if (block := next(self._unread, None)) is None:
                self.ended = True
            else:
                self._store(block)
        except BaseException as error:
            broke = f"the counts broke off after {self.slots:,} slots, and cannot be read again"
            self.failure = str(error) if isinstance(error, MarkovqError) else broke
            raise

    def _store(self, block: Ints) -> None:
        packed = block.astype(np.min_scalar_type(block.max()))
        try:
            offset = self._file.seek(0, 2)
            self._file.write(packed.tobytes())
        except OSError as error:
            raise MarkovqError(
                f"the counts cannot be kept in {tempfile.gettempdir()} ({error.strerror}): "
                "set TMPDIR to a folder with a byte or two free for each slot"
            ) from None
        self._stored.append(_Stored(offset, len(block), packed.dtype))
        self.slots += len(block)

    def read(self, start: int, slots: int) -> Ints:
        """Counts that have been taken already, and lie within one block."""
        stored = self._stored[start // BLOCK]
        with self._lock:
            self._file.seek(stored.offset + start % BLOCK * stored.dtype.itemsize)
            data = self._file.read(slots * stored.dtype.itemsize)
        return np.frombuffer(data, stored.dtype).astype(np.int64)

    def __iter__(self) -> Iterator[Ints]:
        start = 0
        while (end := self.take(start + BLOCK).slots) > start:
            yield self.read(start, end - start)
            start = end

    def __reduce__(self) -> tuple[Any, ...]:
        if self.may_be_endless and not self.ended:
            raise MarkovqError("an iterator of counts cannot go to another process: use a file")
        blocks = [block.astype(np.min_scalar_type(block.max())) for block in self]
        return type(self), (blocks,), {"label": self.label}

    def __repr__(self) -> str:
        return f"<{self.slots:,} counts>" if self.ended else "<an iterator of counts>"


@dataclass(frozen=True, eq=False)
class Recording:
    """The first `slots` counts of a tape."""

    tape: Tape
    slots: int

    def blocks(self) -> Iterator[Ints]:
        for start in range(0, self.slots, BLOCK):
            yield self.read(start, BLOCK)

    def read(self, start: int, slots: int) -> Ints:
        """Up to `slots` counts from `start`, within one block."""
        return self.tape.read(start, min(slots, self.slots - start))

    @property
    def largest(self) -> int:
        return self._summary[0]

    @property
    def mean_rate(self) -> float:
        return self._summary[1] / self.slots

    @property
    def digest(self) -> bytes:
        """The same for the same counts, wherever they came from."""
        return self._summary[2]

    @cached_property
    def _summary(self) -> tuple[int, int, bytes]:
        largest, total, digest = 0, 0, hashlib.blake2b()
        for block in self.blocks():
            top = int(block.max())
            largest, total = max(largest, top), total + int(block.sum())
            digest.update(block.astype(np.min_scalar_type(top)).tobytes() + f"{top}".encode())
        return largest, total, digest.digest()


def _blocks(chunks: Iterable[Ints]) -> Iterator[Ints]:
    block, filled = np.empty(BLOCK, np.int64), 0
    for chunk in chunks:
        while len(chunk):
            part, chunk = chunk[: BLOCK - filled], chunk[BLOCK - filled :]
            block[filled : filled + len(part)] = part
            filled += len(part)
            if filled == BLOCK:
                yield block
                filled = 0
    if filled:
        yield block[:filled]
