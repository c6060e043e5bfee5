"""One writer to a folder, without flock, which some parallel file systems lack.

The lock is a file that names its owner, who rewrites a counter in it every second. It is stale
if the owner is known to be gone, or if the counter stands still. No clocks are compared.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any, Self

from ga_mpi._ground import InputError, RunError

NAME = ".lock"
_BEAT, _SILENCE = 1.0, 30.0  # seconds


def _identity() -> dict[str, Any]:
    return {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": int(os.environ.get("SLURM_RESTART_COUNT", 0)),
    }


def _read(path: Path) -> dict[str, Any] | None:
    """None if there is no lock; empty if its owner has not yet written it."""
    try:
        return dict(json.loads(path.read_text()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        return {}


def _is_gone(owner: dict[str, Any]) -> bool:
    me = _identity()
    if me["job"] and owner.get("job") == me["job"] and owner["restarts"] < me["restarts"]:
        return True  # an earlier life of this requeued job
    if owner.get("host") != me["host"]:
        return False
    try:
        os.kill(owner["pid"], 0)
        return Path(f"/proc/{owner['pid']}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError as error:
        return isinstance(error, ProcessLookupError)


def seems_held(folder: Path) -> bool:
    """A quick guess, for display."""
    with contextlib.suppress(OSError):
        beating = time.time() - (folder / NAME).stat().st_mtime < 2 * _SILENCE
        return beating and not _is_gone(_read(folder / NAME) or {})
    return False


class Lock:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._me = _identity() | {"token": uuid.uuid4().hex}
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            while not self._create():
                self._remove_if_stale()
        except OSError as error:
            problem = f"{self._path.parent}: cannot be written ({error.strerror})"
            raise InputError(f"{problem}; mend that or choose another --out") from None
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            if self._is_mine():
                self._path.unlink()

    def require(self) -> None:
        """Before each write: a process that was frozen for long may have lost its lock."""
        if not self._is_mine():
            raise RunError(f"{self._path.parent}: another run has taken this folder over")

    def _is_mine(self) -> bool:
        owner = _read(self._path)
        return owner is not None and owner.get("token", self._me["token"]) == self._me["token"]

    def _create(self) -> bool:
        try:
            with self._path.open("x") as file:
                json.dump(self._me, file)
        except FileExistsError:
            return False
        return True

    def _remove_if_stale(self) -> None:
        owner = _read(self._path)
        deadline = time.monotonic() + (_SILENCE if owner else 3 * _BEAT)
        while owner is not None and not _is_gone(owner) and time.monotonic() < deadline:
            time.sleep(_BEAT / 5)
            if (now := _read(self._path)) is None:
                return
            if now != owner:
                who = now or owner
                problem = f"is in use by process {who.get('pid')} on {who.get('host')}"
                fix = "wait for it, stop it, or choose another --out"
                raise InputError(f"{self._path.parent}: {problem}; {fix}")
        if _read(self._path) == owner:
            self._path.unlink(missing_ok=True)

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(_BEAT):
            count += 1
            with contextlib.suppress(OSError):
                if self._is_mine():
                    with self._path.open("r+") as file:  # in place: the text only ever grows
                        json.dump(self._me | {"beat": count}, file)
