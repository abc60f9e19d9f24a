"""From the estimates in the simulated tables to the table `rehearsal`, and to the estimator to trust."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drflow.errors import count
from drflow.estimators.table import Estimator
from drflow.results.notes import CAUTION, SERIOUS, Note

# An estimator is trusted on no fewer tables than this, and not if it fails in more than this share.
FEWEST_TABLES = 50
MOST_FAILED = 0.1
# Another estimator is preferred to a headline that holds only if its error is below this share of the headline's.
CLEARLY_SMALLER = 0.8
# The real interval is unlike the simulated ones if none is as extreme, and it is this many times wider or narrower
# than their median.
UNLIKE = 1.5


@dataclass(frozen=True)
class Truth:
    terms: pd.DataFrame  # `term`, `visit` and `truth`
    added: dict[str, list[str]]  # as `World.added`


@dataclass(frozen=True)
class Rehearsals:
    """Consecutive simulated tables."""

    start: int
    stop: int
    estimates: pd.DataFrame  # with the number of each `table`
    refusals: dict[int, str]  # why a table has none


def performance(estimates: pd.DataFrame, truth: Truth, simulated: pd.DataFrame, tables: int) -> pd.DataFrame:
    """A row for each of the study's `estimates`. A table with an estimate but no interval does not cover."""
    place, rows = ["estimator", "term", "visit"], []

    def labels(table: pd.DataFrame, columns: list[str]) -> list[tuple[object, ...]]:
        return list(
            zip(*(table[name].astype(object).where(table[name].notna(), None) for name in columns), strict=True)
        )

    truths = dict(zip(labels(truth.terms, place[1:]), truth.terms["truth"], strict=True))
    positions: dict[tuple[object, ...], list[int]] = {}
    for position, key in enumerate(labels(simulated, place)):
        positions.setdefault(key, []).append(position)
    numbers = simulated[["estimate", "conf_low", "conf_high"]].to_numpy(dtype=float)
    for key in labels(estimates, place):
        found, true = numbers[positions.get(key, [])], truths[key[1:]]
        value, low, high = found[np.isfinite(found[:, 0])].T
        row = {"truth": true, "failed": tables - len(value)}
        if len(value) > 1 and np.isfinite(true):
            row |= {"bias": value.mean() - true, "sd": value.std(ddof=1), "rmse": np.sqrt(np.mean((value - true) ** 2))}
            row |= {} if np.isnan(low).all() else {"coverage": np.mean((low <= true) & (true <= high))}
        rows.append(row)
    measures = pd.DataFrame(rows, columns=["truth", "bias", "sd", "rmse", "coverage", "failed"])
    return pd.concat(
        [estimates[place[: 2 + estimates["visit"].notna().any()]].reset_index(drop=True), measures], axis=1
    )


def unlike(real: pd.Series, simulated: pd.DataFrame) -> Note | None:
    """A world whose intervals are of another width than the real one has missed what sets the estimate's error."""
    own, widths = real["conf_high"] - real["conf_low"], (simulated["conf_high"] - simulated["conf_low"]).dropna()
    if len(widths) < FEWEST_TABLES / 2 or not (own < widths.min() or own > widths.max()):
        return None
    if 1 / UNLIKE <= (ratio := widths.median() / own) <= UNLIKE:
        return None
    return Note(
        f"The rehearsal cannot say which estimator to trust, as its tables are unlike the data: their intervals are "
        f"{ratio:.2g} times as wide. Its world lacks something, such as an outcome whose spread depends on the "
        "covariates, or weights that depend on the outcome."
    )


def verdict(
    rows: pd.DataFrame, entries: Mapping[str, Estimator], truth: Truth, tables: int, level: float, flagged: bool = False
) -> Note:
    """`rows` are those of the headline's term, with the headline first. `flagged` is the second opinion's verdict.

    Intervals hold if they miss at most twice as often as they should. An estimator that trusts a single model is named
    last, since the world was built from the study's models and flatters it.
    """
    from scipy.special import bdtr

    lead, floor, solved = rows.iloc[0], 2 * level - 1 - 1e-9, tables - rows["failed"]
    holds = (rows["coverage"] >= floor) & (solved >= FEWEST_TABLES) & (rows["failed"] <= MOST_FAILED * tables)
    needs, name = rows["estimator"].map({name: entry.needs for name, entry in entries.items()}), lead["estimator"]
    robust, single = (
        rows[holds & needs.isin(kinds)].sort_values("rmse", kind="stable")
        for kinds in (["either", "any"], ["propensity", "outcome"])
    )
    text = f"In a rehearsal on {count(tables, 'simulated table')}, "
    if lead["failed"] > MOST_FAILED * tables:
        return Note(f"{text}{name} had no estimate in {lead['failed']:,}.{_instead(robust)}", CAUTION)
    if np.isnan(lead["coverage"]):
        return Note(f"{text}{name} had no intervals to judge. No bootstrap is run there.{_instead(robust)}")
    covered = f"covered the truth in {lead['coverage']:.0%} of them."
    caveat = f"{text}the primary estimator's {100 * level:g}% interval {covered}"
    text += f"the {100 * level:g}% interval of {name} for {lead['term']} {covered}"
    if holds.iloc[0]:
        doubt = " But its world may lack what the second opinion found, so heed that warning."
        return Note(text + (doubt if flagged else _trusted(lead, entries[name], robust)))
    too_few = f" That is too few tables to say which estimator to trust: raise 'rehearsal' to {max(200, 4 * tables):,}."
    if lead["coverage"] >= floor or bdtr(round(lead["coverage"] * solved.iloc[0]), int(solved.iloc[0]), level) > 0.01:
        return Note(text + too_few)
    is_biased = abs(lead["bias"]) > lead["sd"] / 2
    bias = f" Its bias was {abs(lead['bias']) / lead['sd']:.1f} standard deviations."
    text += bias if is_biased else " It had little bias, but its intervals were too narrow."
    none = " No estimator's intervals can be trusted for these data." if tables >= FEWEST_TABLES else too_few
    text += _instead(robust) or _instead(single, ", though it needs its one model to be right") or none
    text += _remedy(truth.added) if is_biased else ""
    severity = SERIOUS if lead["coverage"] < floor - 0.1 else CAUTION
    return Note(text, severity, narrows=f"in a rehearsal it covered only {lead['coverage']:.0%}", caveat=caveat)


def _trusted(lead: pd.Series, entry: Estimator, robust: pd.DataFrame) -> str:
    if not entry.is_robust:
        return f" It is not doubly robust, and a rehearsal flatters such an estimator.{_instead(robust)}"
    best = robust.iloc[0]
    if best["rmse"] >= CLEARLY_SMALLER * lead["rmse"]:
        return f" Trust {entry.name} for these data, as far as a rehearsal can see."
    smaller = 1 - best["rmse"] / lead["rmse"]
    return f" It can be trusted for these data, but so can {best['estimator']}, whose error was {smaller:.0%} smaller."


def _instead(holding: pd.DataFrame, caveat: str = "") -> str:
    if holding.empty:
        return ""
    best = holding.iloc[0]
    return f" For these data prefer {best['estimator']}, which covered in {best['coverage']:.0%}{caveat}."


def _remedy(added: Mapping[str, Sequence[str]]) -> str:
    lacking = "; ".join(f"{', '.join(terms)} for {modelled}" for modelled, terms in added.items())
    return f" Add the terms that the world has and the models lack: {lacking}." if added else ""
