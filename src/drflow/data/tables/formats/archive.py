"""A zip file that holds one table."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from drflow.data.tables.reading import Reading
from drflow.errors import InputError, listing


@contextmanager
def unpacked(path: Path, is_table: Callable[[str], bool], reading: Reading) -> Iterator[Path]:
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        names = {member: PurePosixPath(member.replace("\\", "/")).name for member in archive.namelist()}
        tables = [
            member
            for member, name in names.items()
            if is_table(name) and not (name.startswith((".", "~$")) or member.endswith("/"))
        ]
        if len(tables) > 1:
            tables = [member for member in tables if not _describes(names[member])] or tables
        if len(tables) != 1:
            held = f"several tables: {listing(tables, 12)}" if tables else "no table"
            raise InputError(f"there {'are' if tables else 'is'} {held}. Unpack it, and give the path of the table.")
        reading.decisions.append(f"The table is {tables[0]!r}.")
        target = Path(folder, names[tables[0]])
        with archive.open(tables[0]) as packed, target.open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield target


def _describes(name: str) -> bool:
    return any(word in name.lower() for word in ("readme", "license", "licence", "codebook", "dictionary", "citation"))
