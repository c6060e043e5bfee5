"""Reading text as people save it, and writing files so that no one sees half of one."""

import codecs
import contextlib
import os
import uuid
from pathlib import Path
from typing import Any

from ga_mpi._ground.errors import InputError, RunError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:200]:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so another code page could only garble a comment or a path.
        return raw.decode("cp1252", errors="replace")


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > most_bytes:
        problem = f"larger than the limit of {most_bytes // 1000} kB"
        raise InputError(f"{path}: {problem}; is it the right file?")
    try:
        text = "\0" if raw.startswith(b"PK\3\4") else _decode(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        fix = "save it as plain text (from a spreadsheet: as CSV)"
        raise InputError(f"{path}: not a text file; {fix}")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text.translate({0xA0: " ", 0x202F: " ", 0x200B: None, 0x2212: "-"})


def write_atomically(path: Path, content: str | bytes) -> None:
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise RunError(
            f"{path}: cannot be written ({error.strerror}). Earlier files are intact; "
            "free some space or mend the permissions, then repeat the command"
        ) from None


def as_text(value: Any) -> Any:
    """So that no spreadsheet takes a user's text for a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
