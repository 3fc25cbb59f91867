"""Opens files, with their archives and encodings, within limits of size."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from npp.errors import InputError, require

MAX_BYTES = 16 * 2**30
MAX_ROWS = 50_000_000
MAX_LINE_BYTES = 2**24

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def existing_file(name: str | Path) -> Path:
    path = Path(name).expanduser()
    require(not path.is_dir(), f"{path} is a folder, not a file.")
    require(path.exists(), f"There is no file {path}.")
    require(path.is_file(), f"{path} is not a regular file; save the data to one first.")
    require_size(path.stat().st_size, path.name)
    return path


def require_size(n_bytes: int, name: str) -> None:
    require(
        n_bytes <= MAX_BYTES,
        f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the most that can be read. Split it.",
    )


def require_rows(n_rows: int, name: str) -> None:
    require(
        n_rows <= MAX_ROWS,
        f"{name} holds more than {MAX_ROWS:,} rows, the most that can be read. Split it.",
    )


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Limited(io.RawIOBase):
    """This stream stops a small archive that unpacks without end."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name, self._total = stream, name, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._total += len(data)
        require_size(self._total, self._name)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file's content, unpacked if it is compressed or a zip archive of one file."""
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            magic = stream.read(8)
            stream.seek(0)
            for prefix, opener in _COMPRESSED.items():
                if magic.startswith(prefix):
                    stream = stack.enter_context(opener(stream))
            if magic.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(_only_member(archive, path)))
            yield io.BufferedReader(_Limited(stream, path.name), 2**20)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}.") from error


def _only_member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not Path(member.filename).name.lower().startswith((".", "readme", "license"))
    ]
    names = ", ".join(member.filename for member in members[:8])
    require(
        len(members) == 1, f"{path} holds {len(members)} files ({names}); unpack the right one."
    )
    require(not members[0].flag_bits & 1, f"{path} is protected by a password; unpack it first.")
    require_size(members[0].file_size, path.name)
    return members[0]


def marked_encoding(head: bytes) -> str | None:
    """Detect an encoding from a byte-order mark, or from the zero bytes of UTF-16."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
    if abs(even - odd) > min(len(head), 2000) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def open_text(path: Path, encoding: str, errors: str = "strict") -> Iterator[IO[str]]:
    """Open a file as decoded text, with any line end read as a newline."""
    try:
        encoding = codecs.lookup(encoding).name
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is not known.") from None
    with open_bytes(path) as stream:
        yield io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding, errors)
