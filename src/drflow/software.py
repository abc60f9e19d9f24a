"""What identifies the software that computes a result."""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from drflow import __version__

PACKAGE = Path(__file__).parent
_LIBRARIES = (
    "autograd",
    "formulaic",
    "jinja2",
    "matplotlib",
    "numpy",
    "pandas",
    "pyarrow",
    "pyreadstat",
    "python-calamine",
    "python-docx",
    "rdata",
    "scikit-learn",
    "scipy",
    "snakemake",
)


@cache
def versions() -> dict[str, str]:
    found = {"drflow": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def identity(libraries: Iterable[str]) -> dict[str, str | None]:
    """Of drflow's own source, Python, and these libraries."""
    return {"drflow": _source_hash()} | {name: versions().get(name) for name in ("python", *libraries)}


def fingerprint() -> str:
    """A hash of drflow's own source and of the versions of all the libraries under it."""
    return hashlib.sha256(repr((_source_hash(), sorted(versions().items()))).encode()).hexdigest()


@cache
def _source_hash() -> str:
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*")):
        name = path.relative_to(PACKAGE)
        if path.suffix in (".py", ".html", ".css") and name.parts[0] != "_workflow":
            digest.update(f"{name.as_posix()}\0".encode() + path.read_bytes() + b"\0")
    return digest.hexdigest()


def bundled(name: str) -> Path:
    """A file or folder from the top of the checkout. A wheel carries its own copy."""
    packaged = PACKAGE / "_workflow"
    return (packaged if packaged.is_dir() else PACKAGE.parents[1]) / name


def snakefile() -> str:
    """The path of drflow's Snakefile, for another workflow to load as a module."""
    return str(bundled("Snakefile"))
