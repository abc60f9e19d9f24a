import gc

import pytest

from drflow.diagnostics.second_opinion.review import Opinion
from drflow.pipeline import refits, stages


def pytest_collection_finish():
    """Looking for garbage among the modules would take a twentieth of the tests' time."""
    gc.freeze()


@pytest.fixture(autouse=True)
def as_in_a_large_study(request, monkeypatch):
    """Most tests are of formulas, on small tables, where the jackknife and the second opinion would take all the time.

    They get the sandwich and no second opinion, unless they are marked `defaults`.
    """
    if request.node.get_closest_marker("defaults") is None:
        monkeypatch.setattr(refits, "FEW_UNITS", 0)
        monkeypatch.setattr(stages, "second_opinion", lambda *_: Opinion(skipped="this test does without"))
