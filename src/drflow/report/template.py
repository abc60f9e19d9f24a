"""The templates, in which all text is escaped."""

import jinja2
import pandas as pd

from drflow.inference.cells import CELL
from drflow.report import numbers, views


def template(name: str, *packages: str) -> jinja2.Template:
    """Among the shared templates, and those in the folders of some packages."""
    folders = [jinja2.PackageLoader("drflow.report"), *(jinja2.PackageLoader(package, ".") for package in packages)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"numbers": numbers, "views": views, "isna": pd.isna, "CELL": CELL}
    return environment.get_template(name)
