"""Files that save work and may be lost. No state of them stops or changes a run.

An entry is named by a digest of all that shaped it, and begins with a checksum of its content.
One that is missing, damaged or cannot be written is simply made again. Entries are code,
so only those that the user owns, and that no one else may write, are read.
"""

import hashlib
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _path(name: str) -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "ga-mpi", name)


def _is_own(status: os.stat_result) -> bool:
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def recall(name: str) -> bytes | None:
    with suppress(OSError, RuntimeError):  # the second if there is no home folder
        with _path(name).open("rb") as file:
            # The open file is asked, since a name can be swapped after a look at it.
            own = _is_own(os.fstat(file.fileno())) and _is_own(_path(name).parent.stat())
            entry = file.read() if own else b""
        checksum, content = entry[:32], entry[32:]
        if hashlib.sha256(content).digest() == checksum:
            return content
    return None


def keep(name: str, content: bytes) -> None:
    with suppress(OSError, RuntimeError):
        temporary = _path(f"{name}.{uuid.uuid4().hex[:8]}.tmp")
        temporary.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        temporary.parent.chmod(0o700)  # fails on another user's folder, where nothing is kept
        try:
            temporary.touch(mode=0o600, exist_ok=False)
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(_path(name))
        finally:
            temporary.unlink(missing_ok=True)
