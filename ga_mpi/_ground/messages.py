"""Lines for standard error, and numbers and tables as text."""

import csv
import io
import math
import sys
import time
from collections.abc import Iterable
from typing import Any

_last_said = [-math.inf]


def say(text: str) -> None:
    sys.stderr.write(text + "\n")  # in one piece, since the teams of a sweep share the stream
    sys.stderr.flush()
    _last_said[0] = time.monotonic()


def seconds_silent() -> float:
    return time.monotonic() - _last_said[0]


def warn(text: str) -> None:
    say(f"warning: {text}")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def format_seconds(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.2g} s"


def format_estimate(mean: float | None, stderr: float | None) -> str:
    if mean is None:
        return "not finite"
    if not stderr or stderr < 1e-14 * abs(mean):  # rounding is no error
        return f"{mean:.7g}"
    if not 1e-6 <= stderr < 1e6:
        digits = math.floor(math.log10(abs(mean) or stderr)) - math.floor(math.log10(stderr)) + 1
        return f"{mean:.{min(max(digits, 1), 15)}e} ± {stderr:.1e}"
    digits = max(1 - math.floor(math.log10(stderr)), 0)
    return f"{mean:.{digits}f} ± {stderr:.{digits}f}"


def format_grade(label: str, violation: float, value: float, stderr: float | None = None) -> str:
    is_sampled = stderr and math.isfinite(stderr + value)
    text = f"{label} {format_estimate(value, stderr) if is_sampled else f'{value:.5g}'}"
    return text + (f" (limits missed by {violation:.1%})" if violation else "")


def format_table(rows: list[list[str]]) -> str:
    """In aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def format_csv(columns: Iterable[str], rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
