"""Whether a folder holds the run that a plan describes."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config import (
    NUMERICAL_KEYS,
    Plan,
    core_seconds,
    dump_yaml,
    long_tables,
    make_plan,
    parse_yaml,
    plain,
    read_yaml,
    set_key,
    value_at,
)
from ga_mpi._ground import InputError, read_table, write_atomically
from ga_mpi._store.damage import BUDGET, FRESH, GENERATIONS, flat, stored_content
from ga_mpi._store.folder import Run
from ga_mpi._store.records import Provenance, read_provenance, recorded_config, write_file
from ga_mpi._store.sources import starting_values

_LANES_OF_FORMAT_3 = 8


def _is_source(plan: Plan, folder: Path) -> bool:
    return Path(plan.origin.label).resolve() == (folder / "config.yaml").resolve()


def _changed_keys(plan: Plan, stored: dict[str, Any], folder: Path) -> list[str]:
    """Those that make it another run. More of the same work does not."""
    old = flat(stored)
    new = flat(parse_yaml(dump_yaml(plan.content), plan.origin.label))
    run = Run(folder)
    given = flat(plan.origin.content)
    done = {GENERATIONS: run.generations, FRESH: (run.result or {}).get("trajectories", 0)}
    changes = []
    for key in old | new:
        before = old.get(key, "not set")
        now = new.get(key, "not set")
        if key in done:
            same = now in (before, "not set") or now >= done[key]
        elif key == BUDGET and key in old.keys() & new.keys():
            same = core_seconds(now) >= core_seconds(before)
        elif key == "search.method" and plan.runs:  # a sweep of format 1 names none
            same = before in (now, "not set")
        elif key.startswith("sweep.") and key in old.keys() & new.keys():
            same = all(value in now for value in before)
        elif key not in old and key not in given:  # a key that is newer than the folder
            same = True
        else:
            same = before == now
        if not same:
            is_table = key.startswith("model.tables.")
            changes.append(key if is_table else f"{key} ({before} there, {now} here)")
    return changes


def changed_code(plan: Plan, provenance: Provenance) -> list[str]:
    old, new = provenance.code, plan.made_from
    if old is None:
        return []
    changed = [name for name in sorted(old | new) if old.get(name) != new.get(name)]
    return [f"the {'content' if name.endswith('.gsd') else 'code'} of {name}" for name in changed]


def _changed_start(plan: Plan, provenance: Provenance) -> list[str]:
    """A start that can no longer be read is no change: the records hold it."""
    with suppress(InputError):
        now = starting_values(plan)
        if (np.abs(now - provenance.base) > 1e-9 * plan.space.ranges + 1e-12 * np.abs(now)).any():
            return [f"the content of search.start, {plan.search.settings.start}"]
    return []


def require_same_run(plan: Plan, folder: Path) -> None:
    """Refuse a folder that holds another run. Its records count, since config.yaml is editable."""
    if not (folder / "config.yaml").is_file():
        for name in ("records", "protocol.csv", "result.json", "summary.csv"):
            if (folder / name).exists():
                raise InputError(f"{folder}: holds {name} but no config.yaml; choose another --out")
        return
    provenance = read_provenance(folder)
    stored = provenance.config if provenance else stored_content(folder)
    if not recorded_config(folder) and _is_source(plan, folder):
        return
    changes = _changed_keys(plan, stored, folder)
    if provenance and not changes:
        changes = changed_code(plan, provenance)
        if plan.space.controls != provenance.controls and not changes:
            changes = [f"the model's order of controls ({', '.join(provenance.controls)} there)"]
        changes = changes or _changed_start(plan, provenance)
    if changes:
        raise InputError(
            f"{folder}: holds a run that differs in {', '.join(changes)}; only {GENERATIONS}, "
            f"{BUDGET}, {FRESH} and a sweep's lists may grow. "
            "Undo the change or choose another --out"
        )


def _inherited(given: dict[str, Any], filled: dict[str, Any], stored: dict[str, Any]) -> Any:
    """`given`, with the `stored` value in place of each default in `filled`."""
    merged = dict(given)
    for key in filter(filled.__contains__, stored):
        if isinstance(stored[key], dict) and isinstance(filled[key], dict):
            merged[key] = _inherited(given.get(key, {}), filled[key], stored[key])
        elif key not in given:
            merged[key] = stored[key]
    return merged


def _with_its_defaults(plan: Plan, stored: dict[str, Any]) -> dict[str, Any]:
    """A limit, a term or a measurement that is left out has no default: it makes another run."""
    given = plan.origin.content
    content = plain(_inherited(given, plan.content, stored))
    content["objective"] = given.get("objective", {})
    if "controls" in given.get("protocol", {}):
        content["protocol"]["controls"] = given["protocol"]["controls"]
    # Today's method may have no use for a numerical key, and so no default for it.
    for key in NUMERICAL_KEYS.values():
        if value_at(content, key) is None and (value := value_at(stored, key)) is not None:
            set_key(content, key, value)
    content["chosen"] = stored.get("chosen", {})
    if "sweep" not in stored:  # whose runs choose for themselves
        content["chosen"].setdefault("lanes", _LANES_OF_FORMAT_3)
    search = dict(given.get("search", {}))
    if search.get("method") == "auto":
        del search["method"]
    if "search.method" not in stored.get("sweep", {}):
        # A sweep of format 1 names no method.
        content["search"] = {"method": "adaptive"} | stored.get("search", {}) | search
    return content


def _order_of_controls(
    folder: Path, provenance: Provenance | None, controls: list[str]
) -> list[str]:
    """The order of the controls in the folder's arrays and files."""
    if provenance:
        return list(provenance.config["protocol"]["controls"])
    if handed_out := sorted(folder.glob("round001/*-p01.csv")):  # in format 1, without a record
        return (read_table(handed_out[0], ["t", *controls]).header or [])[1:]
    return controls


def as_begun(plan: Plan, folder: Path) -> Plan:
    """A key that the user did not give comes from the folder, and not from today's default."""
    if not (folder / "config.yaml").is_file():
        return plan
    provenance = read_provenance(folder)
    stored = plain(provenance.config if provenance else stored_content(folder))
    content = _with_its_defaults(plan, stored)
    controls = content.get("protocol", {}).get("controls", {})
    order = _order_of_controls(folder, provenance, list(controls))
    if controls and set(order) == set(controls):
        content["protocol"]["controls"] = {name: controls[name] for name in order}
    try:
        begun = make_plan(replace(plan.origin, content=content))
    except InputError:
        return plan  # the folder's keys do not fit it, so it is another run
    return replace(begun, origin=plan.origin)


def kept_settings(today: Plan, begun: Plan) -> list[str]:
    """The keys of the model and the protocol where the folder differs from today's defaults."""
    new = flat(today.content)
    old = flat(begun.content)
    keys = [key for key in old if key.startswith(("model.", "protocol."))]
    return [f"{key}: {old[key]}" for key in keys if old[key] != new.get(key)]


def store_config(plan: Plan, folder: Path) -> None:
    """A file that already says the same stays, with any comments that the user put in it."""
    path = folder / "config.yaml"
    for table in long_tables(plan.content["model"]).values():
        if not (folder / table).exists() or (folder / table).read_text() != table.as_text():
            write_atomically(folder / table, table.as_text())
    text = dump_yaml(plan.content)
    same = plan.origin.content if _is_source(plan, folder) else parse_yaml(text, str(path))
    if not path.exists() or plain(read_yaml(path)) != same:
        write_atomically(path, text)
    if plan.runs and recorded_config(folder) != text:  # a sweep has no other record
        write_file(folder / "records/sweep.h5", {}, plan)
