"""From a file's bytes to text, in whatever encoding it was saved."""

import codecs
import os
import re
import stat
from pathlib import Path

from gptest.data import limits
from gptest.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ["gb18030", "cp932", "cp949", "big5", "cp1251", "cp1252"]


def read_bytes(path: Path, most: int = limits.MOST_BYTES) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode) or stat.S_ISCHR(status.st_mode):
            raise InputError(f"{path} is not a file. Give the path of one.")
        limits.within(path, status.st_size, most, "bytes")
        with path.open("rb") as file:
            # A pipe states no size.
            data = file.read() if stat.S_ISREG(status.st_mode) else file.read(most // 10 + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from error
    limits.within(path, len(data), most if stat.S_ISREG(status.st_mode) else most // 10, "bytes or more")
    return data


def read_text(path: str | os.PathLike[str], most: int = 10_000_000) -> str:
    """A small text file, such as a configuration."""
    return as_utf8(read_bytes(Path(path), most), str(path))[0].decode()


def as_utf8(data: bytes, place: str, encoding: str | None = None) -> tuple[bytes, str]:
    """UTF-8 with no byte-order mark and plain line ends, and the code page if that had to be guessed."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    name, guessed = encoding or marked or _unmarked_utf16(data), ""
    if name or not data.isascii():
        try:
            text = _decode(data, name or "utf-8")
        except ValueError as error:
            if name:
                raise InputError(f"{place} is not valid {name} text. Give the right --encoding.") from error
            guessed = _code_page(data)
            text = data.decode(guessed, "replace")
        data = text.lstrip("\ufeff").encode(errors="replace")
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        raise InputError(f"{place} is a binary file, or a damaged one. Export it as CSV, text or Excel.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, guessed


def _decode(data: bytes, name: str) -> str:
    # Not final: a file that is still being written may end inside a character.
    return codecs.getincrementaldecoder(name)().decode(data)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.1 * len(odd) else None


def _code_page(data: bytes) -> str:
    """Western text has its accents one at a time; other scripts come in runs."""
    lines = list(dict.fromkeys(line for line in data[:1_000_000].splitlines() if not line.isascii()))
    sample = b"\n".join(lines[:200])[:100_000]
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"
