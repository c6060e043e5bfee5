"""Files that save work and may be lost. No state of them stops or changes a run.

An entry is named by a digest of all that shaped it, and begins with a checksum of its content.
One that is missing, damaged or cannot be written is simply made again.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _path(name: str) -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "ga-mpi", name)


def recall(name: str) -> bytes | None:
    with suppress(OSError, RuntimeError):  # the second if there is no home folder
        entry = _path(name).read_bytes()
        checksum, content = entry[:32], entry[32:]
        if hashlib.sha256(content).digest() == checksum:
            return content
    return None


def keep(name: str, content: bytes) -> None:
    with suppress(OSError, RuntimeError):
        temporary = _path(f"{name}.{uuid.uuid4().hex[:8]}.tmp")
        temporary.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(_path(name))
        finally:
            temporary.unlink(missing_ok=True)
