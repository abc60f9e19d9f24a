"""`drflow history`: a study's runs, what changed between them, and how far the estimates moved."""

import json
import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drflow.errors import InputError, count, printable
from drflow.report.numbers import cell, rounded
from drflow.report.text import aligned
from drflow.runs.commands.finding import find_history
from drflow.runs.stages import history as records
from drflow.runs.stages.history import Record

MOST_SHOWN = 8
_IDENTITY = ("variant", "estimator", "term", "visit", "gamma", "gamma_reference")


def history(study: Path, everything: bool) -> None:
    before = None
    for path in records.paths(find_history(study)):
        try:
            record = records.read(path)
        except InputError as error:
            print(f"Run {int(path.stem)}\n  {error}\n")
            continue
        lines = [_headline(record)]
        if before is not None:
            changes = [
                *_place(before, record),
                *_data(before, record),
                *_settings(before, record),
                *_software(before, record),
            ]
            lines += changes or ["nothing changed"]
        text = [textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="      ") for line in lines if line]
        when = record["finished"].replace("T", " ").replace("+00:00", " UTC")
        moves: list[str] = _moves(before, record, everything) if before is not None else []
        print(printable("\n".join([f"Run {int(path.stem)}, {when}", *text, *moves, ""])))
        before = record


def _headline(record: Record) -> str:
    if "headline" not in record:
        return ""
    row = record["estimates"][record["headline"]]
    estimate, low, high = (_number(row[key], row) for key in ("estimate", "conf_low", "conf_high"))
    result = f"{estimate} ({low} to {high})" if low else estimate or "no estimate"
    return f"{_label(row)}: {result}; {count(record['table']['rows'], 'row')}, data {record['data']['sha256'][:12]}"


def _place(before: Record, after: Record) -> Iterator[str]:
    if all(before.get(key, after.get(key)) != after.get(key) for key in ("study_file", "study_file_from_here")):
        yield f"study file: {before['study_file']} -> {after['study_file']}"


def _data(before: Record, after: Record) -> Iterator[str]:
    changes = after["table"]["changes"] if after["table"] else []
    yield from (f"data: {change}" for change in changes)
    if not changes and before["data"] and after["data"] and before["data"]["sha256"] != after["data"]["sha256"]:
        yield "data: the file changed, but no change of its values was found"


def _settings(before: Record, after: Record) -> Iterator[str]:
    old, new = (dict(_flattened(record["study"])) for record in (before, after))
    for key in dict.fromkeys([*new, *old]):
        # Format 1 had no `keep_data`.
        if old.get(key) != new.get(key) and (key in old or key != "keep_data"):
            first, second = ("not set" if keys.get(key) is None else _written(keys[key]) for keys in (old, new))
            yield f"settings: {key}: {first} -> {second}"


def _written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).replace('"', "")


def _flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        # In a variant, a null is a change.
        yield path, "the default" if value is None and path.startswith("variants.") else value
        return
    for key, item in value.items():
        yield from _flattened(item, f"{path}.{key}" if path else key)


def _software(before: Record, after: Record) -> Iterator[str]:
    old, new = before["packages"], after["packages"]
    changed = [
        f"{name} {old.get(name, 'none')} -> {new.get(name, 'none')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    if changed or before["software"] != after["software"]:
        yield f"software: {', '.join(changed) or 'the source of drflow changed'}"


def _moves(before: Record, after: Record, everything: bool) -> list[str]:
    if "estimates" not in before or "estimates" not in after:
        return []
    old, new = (
        {tuple(map(row.get, _IDENTITY)): row for row in (*record["estimates"], *record.get("variants", []))}
        for record in (before, after)
    )
    pairs = [(old[key], row) for key, row in new.items() if key in old]
    moved = [(first, second) for first, second in pairs if not _same(first["estimate"], second["estimate"])]
    unpaired = {"new": len(new) - len(pairs), "gone": len(old) - len(pairs)}
    also = "".join(f", {number:,} {word}" for word, number in unpaired.items() if number)
    lines = [f"  estimates: {len(moved):,} of {len(pairs):,} moved{also}"]
    term = after["estimates"][after["headline"]]["term"]
    moved.sort(key=lambda pair: pair[1]["term"] != term)
    cells = [["", "before", "after", "change", "in std. errors", ""]]
    for first, second in moved if everything else moved[:MOST_SHOWN]:
        change = None if None in (first["estimate"], second["estimate"]) else second["estimate"] - first["estimate"]
        values = [_number(row["estimate"], second) or "none" for row in (first, second)]
        scaled = f"{change / first['std_error']:+.2f}" if change and first["std_error"] else ""
        cells.append([_label(second), *values, "" if change is None else f"{change:+.2g}", scaled, ""])
    lines += [textwrap.indent(aligned(cells), "  ")] if moved else []
    return lines + ([f"    and {left:,} more, which --all shows"] if (left := len(moved) - len(cells) + 1) else [])


def _same(first: float | None, second: float | None) -> bool:
    return first is second if first is None or second is None else math.isclose(first, second, rel_tol=1e-9)


def _number(value: float | None, row: Record) -> str:
    return "" if value is None else rounded(value, row["std_error"] or math.nan)


def _label(row: Record) -> str:
    places = [f"{key} {cell(row[key], 'visit')}" for key in (*_IDENTITY[3:], "variant") if row.get(key) is not None]
    return ", ".join([f"{row['term']} by {row['estimator']}", *places])
