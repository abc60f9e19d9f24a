"""Its words and figures in a report."""

from drflow.designs.shadow.spec import ShadowStudy
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report

question = phrases.question_of_missing
answer = phrases.answer


def methods(report: Report[ShadowStudy]) -> Methods:
    study, paper = report.study, "Miao and Tchetgen Tchetgen"
    modified = "" if study.odds_ratio_model == "1" else f", modified by {report.in_words(study.odds_ratio_model)}"
    form = f"linear in the outcome{modified}"
    if study.selection is not None:
        form = f"related to the outcome through {report.in_words(study.selection)}"
    estimand = (
        f"We estimated {phrases.estimand_of_missing(report)}, allowing the outcome to be missing not at random, with "
        f"{report.called(study.shadow)} as a shadow variable ({paper}, 2016). We assumed it to be associated with the "
        "outcome, but independent of missingness given the outcome and the covariates, and the log odds of "
        f"missingness to be {form}."
    )
    robust_if = "either the propensity model or the outcome and shadow models are correctly specified"
    return Methods([estimand], robust_if, tests_of=f"{paper} (2016)", models_are_linked=True)


def figures(report: Report[ShadowStudy]) -> Figures:
    from drflow.designs.shadow.figures import at_random, gamma_equation

    tables = report.results.tables
    return [
        at_random(tables["missing_at_random"], report.head, report.study.level),
        gamma_equation(tables["gamma_equation"]),
    ]
