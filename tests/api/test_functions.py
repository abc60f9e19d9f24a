"""Each design's function shows the keys of its study."""

import inspect
import pydoc
import re

import pytest
import worlds

import drflow
from drflow.designs import schemas

every_design = pytest.mark.parametrize("design", schemas())


def keywords(design):
    frame, *parameters = inspect.signature(getattr(drflow, design)).parameters.values()
    assert frame.name == "frame"
    return parameters


@every_design
def test_the_keywords_and_their_defaults_are_the_keys_of_the_study(design):
    keys = {
        key: inspect.Parameter.empty if field.is_required() else field.default
        for key, field in schemas()[design].model_fields.items()
        if key not in ("design", "data")
    }
    assert {keyword.name: keyword.default for keyword in keywords(design)} == keys
    assert {keyword.kind for keyword in keywords(design)} == {inspect.Parameter.KEYWORD_ONLY}


@every_design
def test_help_shows_each_keyword_with_its_type_and_default(design):
    shown = pydoc.plain(pydoc.render_doc(getattr(drflow, design)))
    assert set(re.findall(r"(\w+): ", shown)) >= schemas()[design].model_fields.keys() - {"design", "data"}
    assert "bootstrap: int = 0" in shown


@every_design
def test_an_unknown_or_a_missing_key_is_an_input_error(design):
    function, frame = getattr(drflow, design), worlds.treated(20)
    required = {keyword.name: "1" for keyword in keywords(design) if keyword.default is keyword.empty}
    with pytest.raises(drflow.InputError, match=r"no key 'bootstraps'\. Did you mean 'bootstrap'"):
        function(frame, **required, bootstraps=5)
    for key in required:
        with pytest.raises(drflow.InputError, match=f"'{key}' is missing"):
            function(frame, **{other: value for other, value in required.items() if other != key})
    if not required:
        with pytest.raises(drflow.InputError, match="Give either 'visits'"):
            function(frame)
