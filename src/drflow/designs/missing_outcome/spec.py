"""Its keys and its estimators."""

from drflow.data.study.rehearsal import Rehearsed
from drflow.data.study.schema import OneStep, Roles
from drflow.data.study.trial import WithDelta
from drflow.estimators.table import SHARED


class MissingOutcome(OneStep, WithDelta, Rehearsed):
    def roles(self) -> Roles:
        return Roles([self.outcome])


KEYS = MissingOutcome
ESTIMATORS = SHARED
DEFAULTS = ("aipw", "rotnitzky", "ipw", "regression", "naive")
