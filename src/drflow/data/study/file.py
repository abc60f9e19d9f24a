"""Reading a study file. Errors give the line."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import yaml

from drflow.data.study import limits
from drflow.data.study.validation import BadKey
from drflow.errors import InputError

Location = tuple[str | int, ...]
Checked = TypeVar("Checked")


def read_study_file(path: Path, validate: Callable[[dict[str, Any]], Checked]) -> Checked:
    lines: dict[Location, int] = {}
    try:
        keys = _plain(_composed(path), (), lines)
        if not isinstance(keys, dict):
            raise BadKey("A study file holds lines of the form 'key: value', such as 'design: point_treatment'.")
        return validate(keys)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path.name}{f', line {mark.line + 1}' if mark else ''}: This is not valid YAML "
            f"({getattr(error, 'problem', 'it has an unreadable character')}). Indent with spaces, and put single "
            "quotes around a value that has ': ' in it or starts with a symbol, such as a backtick."
        ) from None
    except RecursionError:
        raise InputError(f"{path.name}: Its values are nested too deeply, or refer to themselves.") from None
    except BadKey as error:
        known = [error.location[:end] for end in range(len(error.location), 0, -1) if error.location[:end] in lines]
        raise InputError(f"{path.name}{f', line {lines[known[0]]}' if known else ''}: {error}") from None


def with_line(path: Path, message: str) -> str:
    """A message that starts "In 'key'", with the line of that key if the study file has it just once."""
    lines: dict[Location, int] = {}
    with contextlib.suppress(InputError, yaml.YAMLError, RecursionError):
        _plain(_composed(path), (), lines)
    key = re.match(r"In '(\w+)'", message)
    found = {line for location, line in lines.items() if key and location[-1:] == (key[1],)}
    return f"{path.name}, line {found.pop()}: {message}" if len(found) == 1 else message


def as_written(path: Path) -> dict[str, str]:
    """Text that gives back the file's very bytes when it is encoded."""
    raw = path.read_bytes()
    encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(raw[:2], "utf-8")
    return {"text": raw.decode(encoding), "encoding": encoding}


def with_value(path: Path, location: tuple[str, ...], value: str) -> str:
    """The file's text with one value replaced. Its comments and layout stay, unless it has anchors."""
    text, node = _text(path), _composed(path)
    if any(isinstance(token, yaml.AnchorToken) for token in yaml.scan(_quoted(text))):
        keys = inner = _plain(node, (), {})
        for key in location[:-1]:
            inner = inner[key]
        inner[location[-1]] = value
        return yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)
    for key in location:
        assert node is not None
        node = next(item for name, item in node.value if name.value == key)
    assert node is not None
    start = node.start_mark.index
    end = start + len(text[start : node.end_mark.index].rstrip())
    return text[:start] + "'" + value.replace("'", "''") + "'" + text[end:]


def _composed(path: Path) -> yaml.Node | None:
    return yaml.compose(_quoted(_text(path)), yaml.SafeLoader)


def _quoted(text: str) -> str:
    # Between double quotes, YAML would read the backslashes of a Windows path as escapes.
    return re.sub(r"""\b((?:data|path): +)"([^"'\n]*\\[^"'\n]*)\"""", _single_quoted, text)


def _single_quoted(match: re.Match[str]) -> str:
    return match[0] if re.search(r"\\(x[0-9A-F]{2}|u[0-9A-F]{4})", match[2]) else f"{match[1]}'{match[2]}'"


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.STUDY_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the study file {str(path)!r}: {error.strerror}. Check the path.") from None
    if len(raw) > limits.STUDY_FILE_BYTES:
        raise BadKey("This is too large for a study file. Give the YAML file, not the data.")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise BadKey("This is not UTF-8 text. Save the study file as UTF-8.") from None


def _plain(node: yaml.Node | None, location: Location, lines: dict[Location, int]) -> Any:
    """Every scalar stays text until the schema types it, so that `no` and `007` remain names."""
    if node is None:
        return None
    lines.setdefault(location, node.start_mark.line + 1)
    if len(lines) > limits.STUDY_FILE_VALUES:
        raise BadKey(f"It has more than {limits.STUDY_FILE_VALUES:,} values once its aliases are expanded.")
    if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise BadKey("YAML tags are not allowed. Put quotes around a value that starts with '!'.", location)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*location, index), lines) for index, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        # In a list, `null` is a name or a code for missing like any other.
        return None if node.tag.endswith(":null") and not (location and isinstance(location[-1], int)) else node.value
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key_node, value_node in node.value:
        if not isinstance(key_node, yaml.ScalarNode):
            raise BadKey("A key must be a plain word. Put quotes around a value that starts with '{'.", location)
        key = key_node.value
        lines[(*location, key)] = key_node.start_mark.line + 1
        if key in own:
            raise BadKey(f"The key {key!r} appears twice. Keep one.", (*location, key))
        value = _plain(value_node, (*location, key), lines)
        if key == "<<" and isinstance(value, dict):
            merged |= value
        else:
            own[key] = value
    return merged | own
