"""What the user says of a table, and what is proposed for it."""

from dataclasses import dataclass, field

NOT_A_MEASURE = "is an identifier, a date or free text"
WITHOUT_TREATMENT = ("missing_outcome", "shadow", "missing_covariate")
WITH_VISITS_MISSED = ("dropout", "nonmonotone")
WITH_VISITS = (*WITH_VISITS_MISSED, "longitudinal_treatment")


@dataclass(frozen=True)
class Given:
    design: str | None = None
    outcome: str | None = None
    treatment: str | None = None
    id: str | None = None
    time: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.outcome, self.treatment, self.id, self.time) if name is not None]

    def allows(self, *designs: str) -> bool:
        return self.design is None or self.design in designs


@dataclass
class Proposal:
    design: str = ""
    reason: str = ""
    # Study keys that name one column, in the order in which to write them.
    roles: dict[str, str] = field(default_factory=dict)
    visits: list[str] = field(default_factory=list)
    subset: dict[str, str] = field(default_factory=dict)  # conditions, with the reason for each
    covariates: list[str] = field(default_factory=list)
    changing: list[str] = field(default_factory=list)  # covariates of long data that differ between visits
    by_visit: list[list[str]] = field(default_factory=list)  # in wide data, what was last measured before each visit
    incomplete: list[str] = field(default_factory=list)  # the covariates with gaps
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    cautions: list[str] = field(default_factory=list)
    comes_back: bool = False
    censored: list[str] = field(default_factory=list)
    horizon: float | None = None
    levels: dict[str, str] = field(default_factory=dict)  # the keys `event` and `reference`
    categorical: dict[str, list[str] | None] = field(default_factory=dict)  # as under `data`

    @property
    def treatment_changes(self) -> bool:
        return self.design == "longitudinal_treatment"

    @property
    def last_outcome(self) -> str:
        return self.roles.get("outcome") or self.roles.get("status") or self.visits[-1]
