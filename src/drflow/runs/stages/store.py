"""The store: one file for each job, named by its key, written whole or not at all."""

import errno
import fcntl
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from drflow.data.study.source import files_of
from drflow.errors import InputError

FORMAT = 1
DISK_FULL = "The disk is full. Free some space and run the study again: the finished stages are kept."
_STATE: ContextVar[Path | None] = ContextVar("state", default=None)


def state() -> Path:
    """The folder that holds `store/`, `history/` and `versions/`."""
    return _STATE.get() or Path(os.environ.get("DRFLOW_STATE") or "data")


@contextmanager
def using_state(folder: Path | None) -> Iterator[None]:
    """None stands for the default."""
    token = _STATE.set(folder)
    try:
        yield
    finally:
        _STATE.reset(token)


def store() -> Path:
    return state() / "store"


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def output_path(stage: str, key: str) -> Path:
    return store() / stage / f"{key}.{'zip' if stage.endswith('report') else 'parquet'}"


def seal_of(path: Path) -> Path:
    return path.with_suffix(".sha256")


def digest(path: Path) -> str:
    if path.is_dir():
        # The names count too, as they hold the values of the columns that divide the table.
        files = [[file.relative_to(path).as_posix(), digest(file)] for file in files_of(path)]
        return hashlib.sha256(json.dumps(files).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


@contextmanager
def atomically(path: Path, *, sealed: bool = False) -> Iterator[Path]:
    """A temporary path that becomes `path` on success. A sealed file has its hash stored beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        yield temporary
        if sealed:
            write_text(seal_of(path), f"{digest(temporary)}  {path.name}\n")
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def intact(path: Path) -> bool:
    try:
        return seal_of(path).read_bytes() == f"{digest(path)}  {path.name}\n".encode()
    except FileNotFoundError:
        return False


def write_text(path: Path, text: str) -> None:
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def lock() -> int:
    """Wait until no other run uses this store, and keep it until this process ends, however it ends."""
    return _locked(store().resolve())


@cache
def _locked(folder: Path) -> int:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        if is_disk_full(error):
            raise
        raise InputError(
            f"Cannot write in {str(state())!r}: {error.strerror}. Keep drflow's own files elsewhere, with "
            "--state FOLDER or DRFLOW_STATE."
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        print("Waiting for another drflow run in this folder to finish.", file=sys.stderr, flush=True)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        print(
            f"Going on without a lock, which this file system refuses ({error.strerror}). Start one run at a time "
            "here, or give --state a folder on another file system.",
            file=sys.stderr,
            flush=True,
        )
    return descriptor
