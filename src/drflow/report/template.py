"""The templates, in which all text is escaped."""

import jinja2
import pandas as pd

from drflow.report import numbers, views


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("drflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"numbers": numbers, "views": views, "isna": pd.isna}
    return environment.get_template(name)
