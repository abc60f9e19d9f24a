"""Writing a user's files, without ever replacing one."""

from pathlib import Path

from drflow.errors import InputError
from drflow.software import bundled

SCHEMA = "study.schema.json"


def write_new(path: Path, content: bytes, remedy: str) -> None:
    if path.is_file() and path.read_bytes() == content:
        return
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path} exists already, and was left as it is. {remedy}") from None


def write_study(path: Path, text: str, remedy: str) -> None:
    """With the JSON Schema beside it, from which editors complete and check the keys."""
    write_new(path, f"# yaml-language-server: $schema={SCHEMA}\n{text}".encode(), remedy)
    if not (schema := path.with_name(SCHEMA)).exists():
        schema.write_bytes(bundled(f"config/{SCHEMA}").read_bytes())
