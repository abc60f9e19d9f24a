"""CDISC ADaM tables, whose standard names say what each column is."""

import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from drflow.data.tables.columns import label
from drflow.errors import InputError
from drflow.runs.proposal.draft import Given
from drflow.runs.proposal.rows import Rows

_IMPUTED = r"[LWB]OCF|[LWB][OV]C|LOV|ENDPOINT|NRI|MI|MCMC|PHANTOM|.*IMPUT.*"
_LEFT_OUT = {
    r"AVAL\w*|P?CHG\w*|R2\w+|SHIFT\w+|M?CRIT\w+|ANRIND|\w\w(STRES[CN]|ORRES)": "is another form of the outcome",
    r"EVNTDESC|CNSDTDSC": "says how follow-up ended",
    r"TRT(\d\d)?[PA]N?|TRT(SEQ|\d\d)?[PA]G?\w*|(ACT)?ARM(CD)?": "is another form of the treatment",
    r"EO[ST]\w+|DC\w+|DTH\w+|DS\w+|COMP\w+|DISCON\w*|TRTDUR\w*|CUMDOSE|AVGDD|VISNUMEN": "may be a later outcome",
    r"\w+(DTM?|DTC|DY|SEQ)|(ANL\d\d|ABL|ITT|FAS|SAF|EFF|PPROT|RAND|ENRL|ONTRT|LVOT)R?F[LN]|DTYPE|BASETYPE|PAR(AM|CAT)\w*"
    r"|A?VISIT\w*|ATPT\w*|AW\w+|APERIODC?|APHASE|EPOCH|SRC\w+|STUDYID|AGEU": "is ADaM's record keeping",
}


def is_adam(frame: pd.DataFrame) -> bool:
    return _first(frame, "USUBJID|SUBJID") is not None and bool(_first(frame, r"PARAMCD|AVAL|AVISITN?|TRT(\d\d)?[PA]"))


def standard_roles(frame: pd.DataFrame, given: Given) -> Given:
    if (status := _first(frame, "CNSR")) and given.outcome in (None, status, _first(frame, "AVAL")):
        if not given.allows("survival"):
            raise InputError(
                "This ADaM table holds times to an event, some of them censored (CNSR), so a mean of AVAL would "
                "mislead. Leave out --design, for 'design: survival'."
            )
        given = replace(given, design="survival", outcome=status, time=given.time or _first(frame, "AVAL"))
    varying = [name for name in frame if frame[name].nunique() > 1]
    return replace(
        given,
        id=given.id or _first(frame, "USUBJID", "SUBJID"),
        time=given.time or _first(varying, "AVISITN", "AVISIT", "VISITNUM", "VISIT", "ATPTN"),
        treatment=given.treatment or _first(varying, "TRT01P", "TRTP", "ARM", "TRT01A", "TRTA", "TRT01PN", "TRTPN"),
    )


def standard_outcome(frame: pd.DataFrame) -> str:
    """AVAL before CHG: its baseline row keeps in the study those who never came back."""
    if outcome := _first([name for name in frame if frame[name].nunique() > 1], "AVAL", "CHG", "AVALC"):
        return outcome
    raise InputError("This ADaM table has no values in AVAL. Use a table that has, or name a column with --outcome.")


def keep_analysis_rows(rows: Rows, given: Given) -> None:
    time = None if given.design == "survival" else given.time
    if parameter := _first(rows.frame, "PARAMCD", "PARAM"):
        rows.keep_first_level(parameter)
    if population := _first(rows.frame, "ITTFL", "FASFL"):
        rows.keep(rows.frame[population] == "Y", _flagged(rows, population), f"{population} marks the population.")
    if derived := _first(rows.frame, "DTYPE"):
        imputed = [kind for kind in rows.frame[derived].dropna().unique() if re.fullmatch(_IMPUTED, str(kind).upper())]
        rows.drop_levels(derived, imputed, "imputed rows would hide who is missing")
    baseline = _first(rows.frame, "ABLFL")
    if analysed := _first(rows.frame, "ANL01FL"):
        wanted, condition = rows.frame[analysed] == "Y", _flagged(rows, analysed)
        if baseline and wanted.any() and (~wanted & (rows.frame[baseline] == "Y")).any():
            wanted, condition = wanted | (rows.frame[baseline] == "Y"), f"({condition} or {_flagged(rows, baseline)})"
        rows.keep(wanted, condition, f"{analysed} marks the row that stands for each visit.")
    if time and baseline and rows.frame[time].dtype == float:
        start = rows.frame[time][rows.frame[baseline] == "Y"].mode().max()
        if (rows.frame[time] < start).any():
            condition = rows.where(time, f">= {label(start)}")
            rows.keep(rows.frame[time] >= start, condition, "The study starts at baseline.")
    if time and rows.frame[time].dtype == float and (visit := _first(rows.frame, "AVISIT", "VISIT")):
        # By convention, a number such as 99 is for a copy of each subject's last value.
        late = rows.frame[time] >= 99
        copies = late & rows.frame[visit].astype(str).str.contains(r"(?i)end ?(?:of|point)|last|final|eo[st]")
        reason = "it falls at a different time for each subject"
        rows.drop_levels(time, rows.frame[time][copies].unique(), reason)


def not_covariates(frame: pd.DataFrame, given: Given) -> dict[str, str]:
    """With the reason."""
    reasons = {
        name: reason
        for pattern, reason in reversed(_LEFT_OUT.items())
        for name in frame
        if re.fullmatch(pattern, name.upper())
    }
    upper = {name.upper() for name in frame}
    for name in frame:
        if re.fullmatch(r"\w+N", name.upper()) and name.upper()[:-1] in upper:
            reasons.setdefault(name, "is another column in numbers")
    base = _first(frame, "BASE")
    if base and given.time and given.outcome and frame[given.outcome].dtype == frame[base].dtype == float:
        unchanged = (frame[base] == frame[given.outcome]).groupby(frame[given.time], observed=True).mean()
        if unchanged.max() > 0.9:
            reasons[base] = "is the outcome at the first visit, which the later visits' models get"
    return reasons


def _flagged(rows: Rows, flag: str) -> str:
    return f"observed({flag})" if (rows.frame[flag].dropna() == "Y").all() else rows.where(flag, "== 'Y'")


def _first(names: Iterable[str], *patterns: str) -> str | None:
    return next((name for pattern in patterns for name in names if re.fullmatch(pattern, name.upper())), None)
