"""How uneven the inverse probability weights are."""

from collections.abc import Sequence

from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.diagnostics.overlap import better_population
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, SERIOUS, Note
from drflow.results.tables import ResultTable

COLUMNS = ["arm", "at_risk", "subjects", "effective_size", "mean_weight", "largest_weight", "largest_share"]
FEW = 10


def effective_size(weights: Array, counts: Array | float = 1.0) -> float:
    """Kish's: the number of equally weighted subjects that would give a mean as precise."""
    squares = (counts * weights**2).sum()
    return float((counts * weights).sum() ** 2 / squares) if squares else 0.0


def weight_summary(followed: Followed, cohorts: Sequence[Cohort]) -> Diagnostics:
    sampling, rows, notes = followed.sampling, [], []
    for position, cohort in enumerate(cohorts):
        warning = None
        for index, (before, after) in enumerate(zip(cohort.before, cohort.after, strict=True)):
            counts, inverse = sampling.subjects[after], followed.inverse_weights(cohort, index)[after]
            whole, subjects = inverse * (sampling.weights / sampling.subjects)[after], int(counts.sum())
            size = effective_size(whole, counts)
            row = {"visit": followed.visits[index], "arm": cohort.label, "subjects": subjects, "effective_size": size}
            row["at_risk"] = int(sampling.subjects[before].sum())
            if size:
                row |= {"mean_weight": (counts * inverse).sum() / subjects, "largest_weight": inverse.max()}
                row |= {"largest_share": whole.max() / (counts * whole).sum()}
            rows.append(row)
            if size < max(FEW, subjects / 4):
                warning = Note(
                    f"The weights of '{cohort.label}'{followed.at(index)} leave an effective sample size of "
                    f"{size:.1f} from {count(subjects, 'subject')}, so the intervals may be too narrow. Compare them "
                    f"with the bootstrap's, and consider {better_population(followed, [position])}a simpler propensity "
                    "model; or, last, 'truncate'.",
                    SERIOUS if size < FEW else CAUTION,
                    topic=f"effective size of {cohort.label}",
                    visit=followed.visits[index],
                    narrows="a few weights are very large",
                )
        notes += [warning] if warning else []
    return Diagnostics({"weights": ResultTable(rows, COLUMNS)}, notes)
