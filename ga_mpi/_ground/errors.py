"""The three ways in which a command ends early, each with its exit status."""

import difflib
from collections.abc import Iterable


class ReportedError(Exception):
    """Its message says all, so no traceback is shown."""

    status = 1


class InputError(ReportedError):
    """A config, file or argument is wrong. Nothing has been changed."""

    status = 2


class RunError(ReportedError):
    """The work failed."""


class StoppedError(ReportedError):
    """A signal or the time limit ended the work early. The same call continues it."""

    status = 75


def suggest(name: object, valid: Iterable[str]) -> str:
    """The fix for an unknown name."""
    valid = list(valid)
    if nearest := difflib.get_close_matches(str(name).lower(), valid, n=1):
        return f"did you mean {nearest[0]}?"
    return f"use one of: {', '.join(valid) or '(none)'}"
