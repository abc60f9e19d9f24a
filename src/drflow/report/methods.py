"""The methods paragraph, written from what was run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from drflow import __version__
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Learnable, OneStep, Study
from drflow.data.study.scopes import cross_fitted, fitting_keys
from drflow.errors import count
from drflow.estimators.table import Estimator
from drflow.report.caveats import caveats
from drflow.report.content import Methods, Report
from drflow.report.numbers import percent
from drflow.report.phrases import REGRESSIONS
from drflow.report.spoken import condition_in_words, formula_in_words, series
from drflow.report.trial import delta_methods
from drflow.results.labels import Labels
from drflow.results.notes import ModelName
from drflow.results.results import Results

_ERRORS = {
    "influence_function": "the influence function",
    "linearisation": "Taylor linearisation of all the estimating equations, those of the working models included",
    "replicate_weights": "the survey's replicate weights, with which every model was fitted again",
    "sandwich": "the sandwich variance of all the estimating equations, those of the working models included",
}
_GUARANTEES = {
    "either": ", which is consistent if {0}",
    "any": ", which is consistent if any one of the candidate models is correctly specified",
    "propensity": ", which relies on {1}",
    "outcome": ", which relies on the outcome model",
    "none": "",
}


def methods(report: Report[Study]) -> str:
    results, study, design = report.results, report.study, report.prose.methods(report)
    estimators = [report.estimators[name] for name in report.head.rows["estimator"]]
    sentences = [
        *_sample(results, study),
        *design.estimand,
        *_estimators(estimators, design),
        *_models(report, {entry.needs for entry in estimators}, design),
        *_inference(report),
        *_checks(results, study, design),
        *delta_methods(report),
        *caveats(report),
    ]
    return " ".join([*sentences, f"The analysis used drflow {__version__}."]).replace(" = ", " equal to ")


def _sample(results: Results, study: Study) -> Iterator[str]:
    restricted = f", those with {condition_in_words(study.subset, results.labels)}" if study.subset else ""
    counted = f", counted by {results.labels.column(study.counts)}" if study.counts else ""
    yield f"We analysed {count(results.subjects, 'subject')}{counted}{restricted}."
    if study.weights:
        yield f"All models and estimates used the sampling weights ({results.labels.column(study.weights)})."
    if isinstance(study, OneStep) and study.exposure:
        yield f"Each subject counted in proportion to their person-time, {results.labels.column(study.exposure)}."
    if study.missing_covariates == "impute":
        yield (
            "Missing covariate values were taken to be missing at random, and were imputed by chained equations (van "
            "Buuren, 2007) that included the outcome, within any arms: by predictive mean matching for numbers, and "
            "logistic regression for categories."
        )
    if study.has_copies:
        yield (
            f"We analysed each of {results.tables['imputations']['imputation'].max()} imputed copies, and pooled "
            "them by Rubin's rules with the degrees of freedom of Barnard and Rubin (1999)."
        )
    if study.missing_covariates == "indicator":
        yield "Any missing covariate values were marked by indicators in the working models."
    if any(tally.incomplete for tally in results.flow):
        yield "Subjects with a missing covariate were excluded."


def _spoken(estimator: Estimator) -> str:
    text = estimator.summary
    return text if text[1].isupper() else text[0].lower() + text[1:]


def _estimators(estimators: list[Estimator], design: Methods) -> Iterator[str]:
    lead, *rest = map(_spoken, estimators)
    guarantee = _GUARANTEES[estimators[0].needs].format(design.robust_if, design.weighted_by)
    yield f"The primary estimator was {lead}{guarantee}."
    if rest:
        yield f"For comparison we used {series(rest, '; ' if len(rest) > 2 else ', ')}."


def _models(report: Report[Study], needs: set[str], design: Methods) -> Iterator[str]:
    results, study = report.results, report.study
    by_kind: dict[ModelName, list[str]] = {}
    for name, (_, row) in zip(results.models, results.tables["models"].iterrows(), strict=True):
        by_kind.setdefault(replace(name, visit=None), []).append(_way(row, results.labels))
    for kind, ways in by_kind.items():
        side = "propensity" if kind.key in fitting_keys(study, "fit_propensity") else "outcome"
        if needs.isdisjoint({side, "either", "any"}) and (not design.models_are_linked or needs == {"none"}):
            continue
        if len(set(ways)) > 1:
            yield f"The {kind} differed between the visits; at the last it was {ways[-1]}."
        else:
            yield f"{'At each visit, the' if len(ways) > 1 else 'The'} {kind} was {ways[0]}."
    for key, formulas in study.candidate_formulas().items() if "any" in needs else ():
        yield f"The candidate {ModelName(key)}s were: {'; '.join(map(report.in_words, formulas))}."
    if isinstance(study, Learnable) and cross_fitted(study):
        folds = (
            f"{study.folds} folds"
            if isinstance(study.folds, int)
            else f"the folds given by {results.labels.column(study.folds)}"
        )
        repeats = f", averaged over {study.repeats} random splits" if study.repeats > 1 else ""
        yield f"Learners were cross-fitted in {folds}{repeats} (Chernozhukov et al., 2018)."
    yield from design.on_models
    if (terms := results.tables.get("ctmle_terms")) is not None:
        kept = " + ".join(terms.loc[terms["kept"], "term"].tolist()[1:])
        yield (
            "The collaborative estimator added the propensity model's terms greedily by the loss of its targeted fit, "
            f"and by cross-validation kept {report.in_words(kept) if kept else 'none of them'}; its interval does not "
            "count that choice."
        )
    if targets := study.precise_terms():
        quantities = series([f"\u201c{report.words.text(name)}\u201d" for name in targets])
        yield f"The three-step estimator was made most precise for {quantities}."
    each, cumulative = study.floors()
    if each:
        yield f"Fitted probabilities were truncated at {each:g}."
    if cumulative:
        yield f"The product of the fitted probabilities over the visits was truncated at {cumulative:g}."


def _way(model: Any, labels: Labels) -> str:
    if model["learner"] == "column":
        return "supplied with the data"
    terms = formula_in_words(model["formula"], labels)
    if pd.notna(model["learner"]):
        return f"fitted by {model['learner'].replace('_', ' ')} on {terms}"
    apart = ", fitted separately in each arm" if model["strata"] > 1 else ""
    return f"a {REGRESSIONS[model['family']]} regression {'with' if model['formula'] == '1' else 'on'} {terms}{apart}"


def _inference(report: Report[Study]) -> Iterator[str]:
    results, study, head = report.results, report.study, report.head
    # With imputed copies, what is said here holds in each.
    rows = (
        head.select(results.tables["imputations"], "term", "visit").drop_duplicates("estimator")
        if study.has_copies
        else head.rows
    )
    kinds = rows.set_index("estimator")["se_method"].rename(
        lambda name: _spoken(report.estimators[name]).split(" (")[0]
    )
    level = percent(study.level)
    clustered = f", clustered by {results.labels.column(study.cluster)}" if study.cluster else ""
    clustered += (
        f"{'' if clustered else ','} within the strata of {results.labels.column(study.strata)}" if study.strata else ""
    )
    used = {source: list(kinds.index[kinds == kind]) for kind, source in _ERRORS.items() if (kinds == kind).any()}
    if (kinds == "jackknife").any():
        unit = f"cluster of {results.labels.column(study.cluster)}" if study.cluster else "subject"
        refitted = "holding the learners' predictions fixed" if cross_fitted(study) else "refitting every model"
        unit += f" within the strata of {results.labels.column(study.strata)}" if study.strata else ""
        yield f"Standard errors came from the jackknife, leaving out one {unit} at a time and {refitted},"
        yield f"and {level} intervals from a t distribution with Satterthwaite's degrees of freedom."
    for source, names in used.items():
        whose = f" of {series(names)}" if len(used) > 1 or (kinds == "jackknife").any() else ""
        yield f"Standard errors and {level} Wald intervals{whose} came from {source}{clustered}."
    if (study.strata or study.replicate_weights) and rows["df"].notna().any():
        domain = ", and the subset was analysed as a domain" if study.subset else ""
        yield f"The survey's design has {rows['df'].max():,.0f} degrees of freedom{domain}."
    if not study.bootstrap:
        return
    units = f"whole clusters of {results.labels.column(study.cluster)}" if study.cluster else "subjects"
    units += " within the strata, rescaled as by Rao and Wu (1988)" if study.strata else ""
    learned = cross_fitted(study)
    refitted = "with the learners' predictions held fixed" if learned else "refitting the models in each"
    yield f"We drew {study.bootstrap:,} bootstrap resamples of {units} (seed {study.seed}), {refitted}."
    if (failed := results.estimates["boot_failed"].max()) > 0:
        yield f"Resamples without a solution, at most {failed:,.0f} for any estimate, were left out."


def _checks(results: Results, study: Study, design: Methods) -> Iterator[str]:
    if "specification_tests" in results.tables:
        yield f"We examined the working models with the specification tests of {design.tests_of}."
    if "second_opinion" in results.tables:
        moved = (
            "moved the estimate by more"
            if results.tables["second_opinion"]["flagged"].any()
            else "found no bias larger"
        )
        yield f"Correcting the outcome model by gradient boosting of its residuals {moved} than the standard error."
    if rehearsals(study):
        yield f"We checked the estimators on {count(rehearsals(study), 'table')} simulated from models of the data."
    if "simultaneous_bands" in results.tables:
        yield "Simultaneous bands over the visits used the distribution of the largest standardised deviation."
    if "e_values" in results.tables:
        yield "Sensitivity to unmeasured confounding is summarised by E-values (VanderWeele and Ding, 2017)."
    if "confounding_bounds" in results.tables:
        yield (
            "We bounded the bias from an unmeasured confounder as strong as each covariate (Chernozhukov et al., 2022)."
        )
    if study.subgroups:
        columns = series(list(map(results.labels.column, study.subgroups)))
        yield f"We repeated the analysis in each level of {columns}, with Wald tests of heterogeneity."
    if study.secondary_outcomes:
        outcomes = series(list(map(results.labels.column, study.secondary_outcomes)))
        yield f"We analysed {outcomes} likewise, with no adjustment for multiplicity."
    if study.variants:
        yield f"We repeated the analysis under {count(len(study.variants), 'alternative specification')}."
