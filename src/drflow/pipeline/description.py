"""The data as they were read: what was excluded, what is missing, and the covariates in each arm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.data.study.schema import RepeatedOutcomes
from drflow.data.tables.columns import is_missing, label
from drflow.data.tables.table import Table
from drflow.designs import design_named
from drflow.diagnostics import Diagnostics
from drflow.diagnostics.balance import moments, raw_covariates
from drflow.inference.solvers import Array
from drflow.pipeline.warnings import data_warnings, role_columns
from drflow.results.tables import Tidy

_CODING = ["meaning", "column", "level", "label"]


def about_the_table(table: Table, sample: Sample, study: Any) -> Diagnostics:
    models = list(design_named(study.design).working_models(table, sample, study))
    formulas = [specification.formula for specification, _ in models]
    roles = role_columns(study)
    names = list(dict.fromkeys([*roles, *(each.name for formula in formulas for each in formula.references)]))
    rows, reading = sample.rows[sample.rows >= 0], table.reading
    # In long data, a visit without a row lacks its outcome too.
    absent = {study.outcome: sample.rows.size - len(rows)} if isinstance(study, RepeatedOutcomes) else {}
    columns = [
        {
            "column": name,
            "label": reading.labels.get(name),
            "values": "; ".join(
                f"{code} = {text}" for code, text in list(reading.value_labels.get(name, {}).items())[:20]
            )
            or None,
            "missing": (gaps := int(is_missing(table[name])[rows].sum()) + absent.get(name, 0)),
            "missing_share": gaps / (len(rows) + absent.get(name, 0)),
        }
        for name in names
    ]
    treated = study.design.endswith("treatment") or sample.arms
    covariates = dict(_labelled(table, raw_covariates(models[0][1], formulas[:2], roles if treated else ())))
    tables: dict[str, Any] = {
        "sample": Tidy([vars(tally) for tally in sample.tallies], ["step", "number", "subjects"]),
        "columns": Tidy(columns, list(columns[0])),
        "baseline": Tidy(
            list(_baseline(covariates, _groups(table, sample, study), sample)),
            ["covariate", "group", "subjects", "mean", "sd", "binary"],
        ),
        "coding": Tidy(list(_coding(table, sample, study)), _CODING, text=_CODING),
        "reading": Tidy(
            [{"decision": own} for own in reading.decisions + reading.warnings], ["decision"], ["decision"]
        ),
    }
    if len(sample.visits) == len(sample.seen) > 1:
        seen = [int(sample.units.subjects[own].sum()) for own in sample.seen]
        shares = [1 - own / sample.units.subjects.sum() for own in seen]
        tables["visits"] = pd.DataFrame({"visit": sample.visits, "outcomes_used": seen, "missing_share": shares})
    return Diagnostics(tables, [*sample.notes, *table.notes, *data_warnings(table, sample, study, models)])


def _coding(table: Table, sample: Sample, study: Any) -> Iterator[dict[str, Any]]:
    """What the levels in the results stand for."""
    last = (getattr(study, "visits", None) or [study])[-1]
    levels = (
        [("event", study.outcome or getattr(last, "outcome", None) or study.incomplete, sample.event)]
        if sample.event
        else []
    )
    levels += [("arm", sample.arms.column, level) for level in sample.arms.labels] if sample.arms else []
    levels += [
        (meaning, last.treatment, level)
        for meaning, level in zip(("untreated", "treated"), sample.course_levels, strict=False)
    ]
    if sample.arms and (population := sample.arms.population(getattr(study, "population", "all"))) is not None:
        levels.append(("population", sample.arms.column, sample.arms.labels[population]))
    for meaning, column, level in levels:
        yield {"meaning": meaning, "column": column, "level": level, "label": table.label_of(column, level)}


def _labelled(table: Table, covariates: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """Where the file labels every value of a column, its levels by their labels."""
    for name, values in covariates.items():
        column, _, level = name.partition(" = ")
        found = np.unique(values[~np.isnan(values)]) if name in table.reading.value_labels else np.empty(0)
        labels = {each: table.label_of(name, label(each)) for each in found[:100]}
        if level and (own := table.label_of(column, level)):
            yield f"{column} = {own}", values
        elif labels and all(labels.values()):
            for each in found[int(len(found) == 2) :]:
                yield (
                    f"{name} = {table.label_of(name, label(each))}",
                    np.where(np.isnan(values), np.nan, values == each),
                )
        else:
            yield name, values


def _groups(table: Table, sample: Sample, study: Any) -> list[tuple[str, Array]]:
    """Everyone, and then each arm; without arms, those with and without the value that is partly missing."""
    seen, what = sample.seen[-1 if sample.visits else 0], "last outcome" if len(sample.visits) > 1 else "outcome"
    if incomplete := getattr(study, "incomplete", None):
        seen, what = ~is_missing(sample.reader(table)(incomplete)), incomplete
    groups = sample.groups("") if sample.arms else [(f"{what} observed", seen), (f"{what} missing", ~seen)]
    if sample.course is not None:
        ever = sample.course > 0
        groups = [("never treated", ~ever), ("treated at some visit", ever)]
    return [("all", sample.everyone), *(each for each in groups if each[1].any() and not each[1].all())]


def _baseline(
    covariates: dict[str, Array], groups: list[tuple[str, Array]], sample: Sample
) -> Iterator[dict[str, Any]]:
    members = np.array([own for _, own in groups])
    sizes, weights = members @ sample.units.subjects, members * sample.units.weights
    mass = weights.sum(axis=1)
    for name, values in covariates.items():
        binary = all(((own == 0) | (own == 1) | np.isnan(own)).all() for own in (values[:20], values))
        for (group, _), size, mean, variance in zip(groups, sizes, *moments(values, weights, mass), strict=True):
            yield {
                "covariate": name,
                "group": group,
                "subjects": int(size),
                "mean": mean,
                "sd": np.sqrt(variance),
                "binary": binary,
            }
