"""The exact version of every package that a run rests on."""

import re
from functools import cache
from importlib import metadata

from drflow.software import versions


@cache
def installed() -> dict[str, str]:
    """drflow's libraries, and theirs in turn, without their optional extras."""
    found, seen, waiting = {}, {"python"}, list(versions())
    while waiting:
        if (name := re.sub(r"[-_.]+", "-", waiting.pop()).lower()) in seen:
            continue
        seen.add(name)
        try:
            package = metadata.metadata(name)
        except metadata.PackageNotFoundError:
            continue
        found[name] = package["Version"]
        needed = (line for line in package.get_all("Requires-Dist", []) if not re.search(r"\bextra\s*==", line))
        waiting += [re.split(r"[^\w.-]", line)[0] for line in needed]
    return dict(sorted((found | {"drflow": versions()["drflow"]}).items()))
