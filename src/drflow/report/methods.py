"""The methods paragraph, written from what was run."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from drflow import __version__
from drflow.data.study.scopes import MODELS, cross_fitted
from drflow.errors import count
from drflow.estimators.table import of_design
from drflow.report.headline import Headline, among, outcome_name
from drflow.report.numbers import percent
from drflow.results.results import Findings

_REGRESSIONS = {
    "gaussian": "linear",
    "binomial": "logistic",
    "poisson": "Poisson",
    "multinomial": "multinomial logistic",
}
_ERRORS = {
    "influence_function": "the influence function",
    "sandwich": "the sandwich variance of all the estimating equations, those of the working models included",
}
_GUARANTEES = {
    "either": ", which is consistent if either the propensity model or {second} correctly specified",
    "any": ", which is consistent if any one of the candidate models is correctly specified",
    "propensity": ", which relies on the propensity model",
    "outcome": ", which relies on the outcome model",
    "none": "",
}


def methods(findings: Findings, study: Any, head: Headline) -> str:
    sentences = [
        *_sample(findings, study),
        *_target(findings, study),
        *_estimators(study, head),
        *_models(findings, study, head),
        *_inference(findings, study, head),
        *_checks(findings, study),
    ]
    return " ".join([*sentences, f"The analysis used drflow {__version__}."])


def _and(words: Sequence[str], joiner: str = ", ") -> str:
    return (
        words[0] if len(words) == 1 else f"{joiner.join(words[:-1])}{joiner if ';' in joiner else ' '}and {words[-1]}"
    )


def _sample(findings: Findings, study: Any) -> Iterator[str]:
    restricted = f", those with {study.subset}" if study.subset else ""
    counted = f", counted by {study.counts}" if study.counts else ""
    yield f"We analysed {count(findings.subjects, 'subject')}{counted}{restricted}."
    if study.weights:
        yield f"All models and estimates were weighted by the sampling weights {study.weights}."
    if study.missing_covariates == "indicator":
        yield "Any missing covariate values were marked by indicators in the working models."
    if study.missing_covariates == "drop" and findings.tables["sample"]["step"].str.endswith("is missing").any():
        yield "Subjects with a missing covariate were excluded."
    if getattr(study, "intermittent", None) == "censor":
        yield "Subjects were censored at their first missed visit."


def _target(findings: Findings, study: Any) -> Iterator[str]:
    outcome, regression = outcome_name(study), _REGRESSIONS[findings.family]
    outcome += "".join(f" = {level}" for level in findings.tables["coding"].query("meaning == 'event'")["level"])
    mean = f"the {'risk' if findings.family == 'binomial' else 'mean'} of {outcome}"
    if findings.estimates["visit"].nunique() > 1:
        mean = f"{mean if study.outcome else 'the mean outcome'} at each visit"
    target = f"the {regression} regression of {outcome} on {study.target_model}" if study.target_model else mean
    target += f" in each level of {study.group}" if getattr(study, "group", None) and not study.target_model else ""
    lost = findings.tables["models"]["model"].str.startswith("response").any()
    missing = ", and that missing outcomes were missing at random" if lost else ""
    if study.design.endswith("treatment"):
        if study.design == "point_treatment":
            effect, given = f"the effect of {study.treatment} on {mean}{among(findings, study)}", "given the covariates"
        else:
            effect = f"the effect on {mean} of " + (
                "the course of treatment" if study.target_model else "treatment at every visit against none"
            )
            given = "at any visit given the measured past"
        if study.target_model or "dose_response" in findings.tables:
            effect += f", through a {regression} marginal structural model in {study.target_model or study.treatment}"
        yield f"We estimated {effect}."
        yield f"We assumed consistency, positivity and no unmeasured confounding {given}{missing}."
    elif study.design == "missing_covariate":
        target = (
            f"the {regression} regression of {outcome}" if study.outcome else "the solution of the estimating equations"
        )
        terms = study.target_model or " + ".join(dict.fromkeys([study.incomplete, *(study.covariates or [])]))
        yield f"We estimated {target}{f' on {terms}' if study.outcome else ''}, assuming that {study.incomplete} was"
        yield "missing at random (Seaman and Vansteelandt, 2018)."
    elif study.design == "nonmonotone":
        low, high = findings.estimates[["gamma", "gamma_reference"]].stack().agg(["min", "max"])
        selections = dict.fromkeys(
            each.selection or study.selection or "the outcome" for each in study.visits or [study]
        )
        unit = " or ".join(selections) + (", by visit" if len(selections) > 1 else "")
        values = f"values from {low:g} to {high:g}" if low < high else f"{low:g}"
        yield f"We estimated {target}, allowing outcomes to be missing not at random (Vansteelandt et al., 2007). Given"
        yield f"the observed past, the log odds ratio of being missing per unit of {unit},"
        yield f"gamma, was set to {values}{', for each arm apart' if study.group else ''}."
    elif study.design == "shadow":
        yield f"We estimated {target}, allowing the outcome to be missing not at random, with {study.shadow} as a"
        yield "shadow variable (Miao and Tchetgen Tchetgen, 2016). We assumed it to be associated with the outcome, but"
        yield "independent of missingness given the outcome and the covariates, and the log odds of missingness to be"
        yield "linear in the outcome" + (
            "." if study.odds_ratio_model == "1" else f", modified by {study.odds_ratio_model}."
        )
    else:
        given = (
            "dropout was at random given the observed past"
            if study.design == "dropout"
            else "outcomes were missing at random given the covariates"
        )
        yield f"We estimated {target}, assuming that {given}."


def _estimators(study: Any, head: Headline) -> Iterator[str]:
    first, *others = (of_design(study.design)[name] for name in head.rows["estimator"])
    lead, *rest = (
        each.summary if each.summary[1].isupper() else each.summary[0].lower() + each.summary[1:]
        for each in (first, *others)
    )
    second = {"missing_covariate": "the imputation model is", "shadow": "the outcome and shadow models are"}
    guarantee = _GUARANTEES[first.needs].format(second=second.get(study.design, "the outcome model is"))
    yield f"The primary estimator was {lead}{guarantee}{' at each visit' if first.name == 'multiply_robust' else ''}."
    if rest:
        yield f"For comparison we used {_and(rest, '; ' if len(rest) > 2 else ', ')}."


def _models(findings: Findings, study: Any, head: Headline) -> Iterator[str]:
    table, needs = findings.tables["models"], {of_design(study.design)[name].needs for name in head.rows["estimator"]}
    for kind, own in table.groupby(table["model"].map(lambda name: re.sub(" at visit .*", "", name)), sort=False):
        side = "propensity" if str(kind).startswith(("propensity", "response")) else "outcome"
        # With a shadow variable, gamma draws on the models of both sides.
        if not needs & {side, "either", "any"} and (study.design != "shadow" or needs == {"none"}):
            continue
        ways = list(dict.fromkeys(_way(row) for _, row in own.iterrows()))
        if len(ways) > 1:
            yield f"The {kind} differed between the visits; at the last it was {_way(own.iloc[-1])}."
        else:
            yield f"{'At each visit, the' if len(own) > 1 else 'The'} {kind} was {ways[0]}."
    if "any" in needs and (candidates := getattr(study, "candidates", None)):
        yield from (f"The candidate {key.replace('_', ' ')}s were: {'; '.join(own)}." for key, own in candidates if own)
    if any(cross_fitted(study, stage) for stage in MODELS):
        folds = f"{study.folds} folds" if isinstance(study.folds, int) else f"the folds given by {study.folds}"
        repeats = f", averaged over {study.repeats} random splits" if study.repeats > 1 else ""
        yield f"Learners were cross-fitted in {folds}{repeats} (Chernozhukov et al., 2018)."
    if "dose_response" in findings.tables:
        yield "The dose was taken to be normal given the covariates, and the target model was fitted to the central 95%"
        yield "of the doses."
    if study.truncate:
        yield f"Fitted probabilities were truncated at {study.truncate:g}."


def _way(model: Any) -> str:
    terms = "an intercept alone" if model["formula"] == "1" else model["formula"]
    if pd.notna(model["learner"]):
        supplied = model["learner"] == "column"
        return (
            f"supplied with the data ({terms})"
            if supplied
            else f"fitted by {model['learner'].replace('_', ' ')} on {terms}"
        )
    apart = ", fitted separately in each arm" if model["strata"] > 1 else ""
    return f"a {_REGRESSIONS[model['family']]} regression on {terms}{apart}"


def _inference(findings: Findings, study: Any, head: Headline) -> Iterator[str]:
    kinds, level = head.rows.set_index("estimator")["se_method"], percent(study.level)
    clustered = f", clustered by {study.cluster}" if study.cluster else ""
    used = {source: list(kinds.index[kinds == kind]) for kind, source in _ERRORS.items() if (kinds == kind).any()}
    for source, names in used.items():
        whose = f" of {_and(names)}" if len(used) > 1 else ""
        yield f"Standard errors and {level} Wald intervals{whose} came from {source}{clustered}."
    if not study.bootstrap:
        return
    units = f"whole clusters of {study.cluster}" if study.cluster else "subjects"
    learned = any(cross_fitted(study, stage) for stage in MODELS)
    refitted = "with the learners' predictions held fixed" if learned else "refitting the models in each"
    resampled = list(kinds.index[kinds == "bootstrap"])
    use = f"; these gave the standard error and percentile interval of {_and(resampled)}" if resampled else ""
    yield f"We drew {study.bootstrap:,} bootstrap resamples of {units} (seed {study.seed}), {refitted}{use}."
    if (failed := findings.estimates["boot_failed"].max()) > 0:
        yield f"Resamples without a solution, at most {failed:,.0f} for any estimate, were left out."


def _checks(findings: Findings, study: Any) -> Iterator[str]:
    if "specification_tests" in findings.tables:
        source = "Miao and Tchetgen Tchetgen (2016)" if study.design == "shadow" else "Bang and Robins (2005)"
        yield f"We examined the working models with the specification tests of {source}."
    if "simultaneous_bands" in findings.tables:
        yield "Simultaneous bands over the visits used the distribution of the largest standardised deviation."
    if "e_values" in findings.tables:
        yield "Sensitivity to unmeasured confounding is summarised by E-values (VanderWeele and Ding, 2017)."
    if study.variants:
        yield f"We repeated the analysis under {count(len(study.variants), 'alternative specification')}."
