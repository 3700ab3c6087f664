"""Opening files as people save them, and writing files so that nothing is ever half there."""

import codecs
import gzip
import io
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias, cast

from markovq.support.errors import MarkovqError

FileName: TypeAlias = str | os.PathLike[str]

_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def suffix(path: FileName) -> str:
    """The ending that names a file's format, in lower case and without a final ``.gz``."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


@contextmanager
def open_bytes(path: FileName) -> Iterator[io.BufferedReader]:
    """A file's bytes, unpacked if they are gzip. A failure to read them is a `MarkovqError`."""
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(Path(path).open("rb"))
            if stream.peek(2).startswith(_GZIP_MAGIC):
                stream = cast(io.BufferedReader, stack.enter_context(gzip.open(stream)))
            yield stream
    except FileNotFoundError:
        raise MarkovqError(f"{path}: no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise MarkovqError(f"{path}: the gzip data is cut short or damaged ({error})") from None
    except OSError as error:
        raise MarkovqError(f"{path} cannot be read: {error.strerror or error}") from None


@contextmanager
def open_text(path: FileName) -> Iterator[IO[str]]:
    """A file's `decoded` text. What people may have edited is read through `reading.lines`."""
    with open_bytes(path) as stream:
        yield decoded(stream)


def decoded(stream: io.BufferedReader) -> io.TextIOWrapper:
    """The text of a file's bytes, with ``\\n`` for every line end and without a byte-order mark.

    A byte that is not UTF-8 becomes U+FFFD, as the code page cannot be known. That is harmless in
    a comment or a title; a reader refuses it in a name or a number.
    """
    return io.TextIOWrapper(stream, encoding=_encoding(stream.peek(4)[:4]), errors="replace")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) == 4 and head.count(0) == 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def replacing(path: FileName) -> Iterator[IO[bytes]]:
    """A stream whose bytes become the file at `path` only if the block finishes.

    A name that ends in ``.gz`` is compressed.
    """
    final = Path(path).resolve()
    draft = final.with_name(f".{final.name}.{secrets.token_hex(4)}.part")
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device takes the bytes as they come; renaming would destroy it.
            with Path(path).open("wb") as stream:
                yield stream
            return
        with draft.open("xb") as stream:
            if final.suffix.lower() == ".gz":
                with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if final.exists():
            draft.chmod(final.stat().st_mode)
        draft.replace(final)
    except OSError as error:
        raise MarkovqError(f"{path} cannot be written: {error.strerror or error}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_text(path: FileName, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as stream:
        stream.write(text.encode())


def require_writable(path: FileName) -> None:
    """Refuse a place that cannot take a file, before the work that would fill it."""
    place = Path(path)
    if place.is_dir():
        raise MarkovqError(f"{path} is a folder: name a file")
    if not place.parent.is_dir():
        raise MarkovqError(f"{path} cannot be written: there is no folder {place.parent}")
    if not os.access(place if place.exists() else place.parent, os.W_OK):
        raise MarkovqError(f"{path} cannot be written: permission denied")
