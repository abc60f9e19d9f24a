"""`drflow example`: list the bundled studies, or copy one into this folder with its data."""

import re
from pathlib import Path

import yaml

from drflow.errors import InputError, suggestion
from drflow.runs.commands.shell import run_command
from drflow.runs.commands.writing import write_new, write_study
from drflow.software import bundled


def example(name: str | None) -> None:
    paths = sorted(bundled("config/examples").glob("*.yaml"), key=lambda path: path.stem)
    texts = {path.stem: path.read_text(encoding="utf-8") for path in paths}
    studies = {stem: yaml.safe_load(text) for stem, text in texts.items()}
    if name is None:
        rows = [f"  {stem:<20}{keys['design']:<24}{keys['title']}" for stem, keys in studies.items()]
        print("\n".join([*rows, "", "Copy one here with: drflow example NAME"]))
        return
    name = next((stem for stem, keys in studies.items() if keys["design"] == name), name)
    if name not in studies:
        raise InputError(f"There is no example {name!r}. {suggestion(name, studies)}")
    source, study = bundled("config/examples") / studies[name]["data"], Path(f"{name}.yaml")
    write_new(Path(source.name), source.read_bytes(), "Move it away, or use an empty folder.")
    write_study(study, re.sub(r"(?m)^data: \S+", f"data: {source.name}", texts[name]), "Move it away first.")
    print(f"Wrote {study} and {source.name}. Next: {run_command(study)}")
