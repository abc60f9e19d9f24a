"""The templates, in which all text is escaped."""

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from drflow.inference.cells import CELL
from drflow.report import numbers, views
from drflow.report.wording import Wording


def template(name: str, *packages: str, words: Wording | None = None) -> jinja2.Template:
    """Among the shared templates, and those in the folders of some packages.

    Every name that it prints is put into `words`, unless it passes through the filter `escape`.
    """

    def in_words(value: object) -> object:
        return words.text(value) if words and isinstance(value, str) and not isinstance(value, Markup) else value

    folders = [jinja2.PackageLoader("drflow.report"), *(jinja2.PackageLoader(package, ".") for package in packages)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=jinja2.pass_eval_context(lambda _, value: in_words(value)),
    )
    environment.filters["worded"] = lambda note: escape(words.note(note) if words else note.public)
    environment.globals |= {"numbers": numbers, "views": views, "isna": pd.isna, "CELL": CELL}
    return environment.get_template(name)
