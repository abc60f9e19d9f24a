"""Each subject's treatment history, and how long they were followed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import Formula, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Levels, Sample
from drflow.data.tables.columns import is_missing
from drflow.designs.shared.visits import attendance, follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError, count
from drflow.inference.solvers import Array
from drflow.models.specification import Interventions
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable


@dataclass(frozen=True)
class TreatmentHistory:
    """Step s is the panel's visit `visits[s]`. Long data may have earlier and later times without a treatment."""

    panel: Panel
    visits: range
    treatments: list[Levels]  # level 0 is untreated, and -1 is lost
    at_risk: list[Array]
    uncensored: list[Array]

    @classmethod
    def of(cls, panel: Panel, intermittent: str, notes: list[Note]) -> "TreatmentHistory":
        columns, name = panel.role_columns(), panel.role(0, 0).name
        given = [visit for visit, recorded in enumerate(panel.recorded) if recorded.any() or not panel.long] or [0]
        visits = range(given[0], given[-1] + 1)
        observed = [*panel.recorded[visits.start : visits.stop], ~is_missing(panel.at(panel.outcome, -1))]
        if not observed[0].all():
            text = f"The first treatment is missing for {panel.named(~observed[0])}."
            raise InputError(attendance.unscheduled(panel) or f"{text} Fill the gaps, or exclude those subjects.")
        followed = follow_up.monotone(observed, panel, intermittent, notes)
        if not followed[-1].any():
            raise InputError(f"Nobody has every treatment and the outcome {panel.outcome!r}. Check the visits.")
        reference = panel.table.level_called(name, panel.study.reference)
        treatments = roles.binary_levels([columns[visit] for visit in visits], followed[:-1], name, reference)
        return cls(panel, visits, treatments, followed[:-1], followed[1:])

    @property
    def steps(self) -> range:
        return range(len(self.visits))

    @property
    def codes(self) -> list[Array]:
        return [treatment.codes for treatment in self.treatments]

    @property
    def baseline(self) -> Rows:
        return self.panel.view(self.visits[0])

    def loses_subjects(self, step: int) -> bool:
        return bool((self.uncensored[step] != self.at_risk[step]).any())

    def rows(self, step: int) -> Rows:
        return self.panel.view(self.visits[step], self.at_risk[step], present=True)

    def present(self, step: int) -> Reference:
        return self.panel.role(self.visits[step], self.visits[step])

    def step_of(self, reference: Reference, seen_from: int) -> int | None:
        """The step whose treatment a reference means."""
        visit = self.panel.visit_of(reference, self.visits[seen_from])
        return None if visit is None else visit - self.visits[0]

    @cached_property
    def measured_outcomes(self) -> list[Array]:
        """At each time of long data, who has a value of the outcome. None if that only repeats the final one."""
        name = self.panel.outcome
        if not (self.panel.long and self.panel.varying(name).any()):
            return []
        return [~is_missing(self.panel.at(name, visit)) for visit in range(len(self.panel.labels))]

    @property
    def outcome_comes_later(self) -> bool:
        """The last time has no treatment, so a treatment's row may hold an outcome that was measured before it."""
        return bool(self.measured_outcomes) and self.visits.stop < len(self.panel.labels)

    def earlier_outcomes(self, step: int) -> tuple[list[str], list[str]]:
        """As a formula spells them: those that everyone at risk has, and those that only some have."""
        complete: list[str] = []
        partial: list[str] = []
        for earlier, known in enumerate(self.measured_outcomes[: self.visits[step]]):
            if (known := known[self.at_risk[step]]).any():
                reference = Reference(self.panel.outcome, lag=self.visits[step] - earlier)
                (complete if known.all() else partial).append(spelled(reference))
        return complete, partial

    def without_treatments(self, formula: Formula, step: int) -> Formula:
        """The covariates of a formula, as main effects."""
        return sum_of(spelled(reference) for reference in formula.references if self.step_of(reference, step) is None)

    def interventions(self, step: int) -> Interventions:
        """The present treatment set to each level, however a formula refers to it."""
        ways = [self.present(step)]
        if self.visits[step] == 0:
            ways.append(Reference(ways[0].name, baseline=True))
        return [dict.fromkeys(ways, self.treatments[step].constant(level)) for level in (0, 1)]

    def taking(self, level: int) -> list[Array]:
        """After each step: who is still observed, and took this level at it."""
        return [(codes == level) & uncensored for codes, uncensored in zip(self.codes, self.uncensored, strict=True)]

    def following(self, level: int) -> list[Array]:
        """The same for those who have taken it throughout."""
        return list(np.logical_and.accumulate(self.taking(level)))

    def support(self, sample: Sample) -> Diagnostics:
        """A regime whose mean is asked for has been refused if it lacks support. A target model carries on."""
        extrapolates = self.panel.study.target_model is not None
        subjects, rows, notes = sample.sampling.subjects, [], []
        for step, (visit, never, always) in enumerate(zip(sample.visits, *map(self.following, (0, 1)), strict=True)):
            treated, lost = self.treatments[step].codes == 1, self.at_risk[step] & ~self.uncensored[step]
            groups = {"at_risk": self.at_risk[step], "treated": treated, "lost": lost}
            groups |= {"always_treated": always, "never_treated": never}
            rows.append({"visit": visit} | {name: int(subjects[members].sum()) for name, members in groups.items()})
            if extrapolates and rows[-1]["treated"] in (0, rows[-1]["at_risk"]):
                who = "Everybody" if rows[-1]["treated"] else "Nobody"
                text = f"{who} is treated at visit {visit}. Regimes that differ there have no support."
                notes.append(Note(f"{text} Consider leaving that visit out.", CAUTION, topic=who, visit=visit))
        for regime in ("always", "never") if extrapolates else ():
            if empty := [row["visit"] for row in rows if not row[f"{regime}_treated"]]:
                text = f"Nobody is {regime} treated through visit {empty[0]}, so the target model extrapolates to that."
                notes.append(Note(f"{text} Report only the regimes that someone followed.", CAUTION))
        if lost_in_all := int(subjects[~self.uncensored[-1]].sum()):
            text = f"{count(lost_in_all, 'subject')} left before the outcome. They stay in the analysis, and are taken"
            advice = "Make sure that 'response_model' holds what predicts both leaving and the outcome."
            notes.append(Note(f"{text} to have left at random given their past. {advice}", CAUTION))
        return Diagnostics({"regime_support": ResultTable(rows, list(rows[0])[1:])}, notes)
