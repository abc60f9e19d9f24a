"""Its words and figures in a report."""

from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.designs.nonmonotone.tipping import moved, tipping_point
from drflow.inference.cells import GAMMAS
from drflow.report import phrases, trial
from drflow.report.content import Figures, Methods, Report
from drflow.report.numbers import precision, rounded

question = phrases.question_of_missing


def answer(report: Report[Nonmonotone]) -> str:
    row, grid = report.head.lead, report.head.grid
    gammas, text = row[GAMMAS].dropna(), phrases.answer(report)
    if gammas.any():
        text += f" That is at gamma = {' and, in the reference arm, '.join(f'{gamma:g}' for gamma in gammas)}."
    else:
        text += " That is if the missing are like the observed with the same past (gamma = 0)."
    text += trial.adjustment(report, weighting_too=True)
    if grid["estimate"].count() < 2:
        return text
    low, high = (rounded(value, precision(row)) for value in grid["estimate"].agg(["min", "max"]))
    over = "the grid of gamma" if len(gammas) < 2 else "all pairs of gammas"
    return f"{text} Over {over}, the estimate runs from {low} to {high}.{moved(report)}{tipping_point(report)}"


def methods(report: Report[Nonmonotone]) -> Methods:
    study = report.study
    low, high = report.results.estimates[GAMMAS].stack().agg(["min", "max"])
    stated = [visit.selection or study.selection for visit in study.visits] if study.visits else [study.selection]
    selections = dict.fromkeys(
        report.in_words(f"I({selection})") if selection else "the outcome" for selection in stated
    )
    unit = " or ".join(selections) + (", by visit" if len(selections) > 1 else "")
    values = f"values from {low:g} to {high:g}" if low < high else f"{low:g}"
    estimand = (
        f"We estimated {phrases.estimand_of_missing(report)}, allowing outcomes to be missing not at random "
        "(Vansteelandt et al., 2007). Given the observed past, the log odds ratio of being missing per unit of "
        f"{unit}, gamma, was set to {values}{', for each arm apart' if study.group else ''}."
    )
    return Methods([estimand, *trial.estimand(report, weighting_too=True)], f"{phrases.EITHER_MODEL} at each visit")


def figures(report: Report[Nonmonotone]) -> Figures:
    from drflow.designs.nonmonotone.figures import implications, sensitivity_curve, tipping_map
    from drflow.designs.shared.visits.figures import trajectories

    implied = implications(report.results.tables["sensitivity"], report.head)
    return [trajectories(report), sensitivity_curve(report), tipping_map(report.head), implied]
