"""Visits that are named in words are put in the order of time, or refused."""

import random
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import assert_same_numbers

import drflow
from drflow.data.tables.chronology import chronological

CERTAIN = """
Pre | Post | Follow-up
pretest | midpoint | posttest | 3-month follow-up | 12 month follow up
Pre-screening | Screening | Run-in | Baseline | Week 2 | Week 12 | End of Study
Screening | Week -4 | Week -2 | Baseline | Week 4 | Week 12 | Follow-up
Day \u22127 | Day minus 1 | Baseline | Day 7
D-7 | D-1 | D0 | D7
Week-0 | Week-2 | Week-4 | Week-12
Baseline | Visit-1 | Visit-2 | Visit-3
Pre-op | Post-op day-1 | Post-op day-3
Day-14 | Day-7 | Day 1 | Day 8
2019-H1 | 2019-H2 | 2020-H1
2019-W51 | 2019-W52 | 2020-W01
Wave 01 | Wave 02 | Wave 12
Week 04 | Week 96
08:00 | 12:00 | 21:00
T-1 | T0 | T1 | T10
-2 | -1 | 0 | 1.5 | 10
Baseline | 1 | 3 | 12 | 2000
200 days | 1,000 days
30m | 1h | 2h
Pre-dose | 15 min | 0,5 h | 1 hr | 90 minutes | 24 hours | Day 7
1 h pre-dose | 30 min pre-dose | Pre-dose | 30 min post-dose | 2 h post-dose
2 weeks before | 3 days before | 1 day after | 1 week after
45 min | 1h 15min | 1h 30min | 2h
BL | 2w | 3m | 6m | 2y
Day 10 | Week 2 | Month 1 | Week 6 | Month 31 | Month 32 | Year 3
Day 1 pre-dose | Day 1 2h post-dose | Day 1 10h post-dose | Day 8 pre-dose | Day 8 post-dose
Screening | Cycle 1 Day 1 | Cycle 1 Day 15 | Cycle 2 Day 1 | Cycle 10 Day 1 | Follow-up
C1D1 | C1D8 | C2D1
Week 1 Day 5 | Week 2 Day 1 | Week 3
Baseline | Week 4 (Day 29) | Week 8
Visit 1 (Screening) | Visit 2 (Baseline) | Visit 3 (Week 2) | Visit 10 (Month 6)
Screening (Day -14) | Baseline (Day 1) | Week 4
Baseline | Visit 1 | Visit 2 | Follow-up
Baseline | FU1 | FU2 | FU10
Baseline | V2 | V4 | V10 | EOS
Baseline | Week 4 | Week 12 | 6 month follow-up
Baseline | End of treatment | Safety follow-up
baseline_arm_1 | week_2_arm_1 | month_3_arm_1
Pre-op | Post-op day 1 | Post-op day 10
Baseline | Midline | Endline
first visit | second visit | third visit
1st | 2nd | 3rd | 10th
Wave I | Wave II | Wave IV | Wave IX
Q4 2019 | Q1 2020 | Q2 2020
2019Q4 | 2020Q1
2019-20 | 2020-21
Week 1-4 | Week 5-8 | Week 9-12
0-3 months | 3-6 months | 6-12 months
Semaine 2 | Semaine 12
Baseline | 31/01/2020 | 01/02/2020
Dec 2019 | Jan 2020
11 am | 12 pm | 1 pm
0:30 | 1:00 | 10:15
"""
UNCERTAIN = """
pre | post | 6 months
Pre | Week 4 | Week 8 | Post
Baseline | Week 12 | End of Treatment | Week 24
Baseline | Follow-up | Month 6 | Month 12
Baseline | Follow-up | Week 52
Week 4 | Week 12 | Follow-up Week 4
Week 4 | Week 12 | End of Study | Follow-up
Baseline | Week 4 | Early Termination
Baseline | Unscheduled 1 | Week 4
Run-in | Week -2 | Baseline
Visit 1 | Baseline | Visit 3
Visit 0 | Baseline | Visit 1
Visit 1 | Visit 2 (Baseline) | Visit 3 (Week 2)
Week-2 | Baseline | Week 4
24h | 3m | 6m
Day 30 | Month 1
Month 12 | Year 1
Week 4 | week 4
Pre 1 | Post 1 | Pre 2 | Post 2
Pre-op day 3 | Pre-op day 1 | Post-op day 1
Week 12 | Extension week 24
Wave 1 Visit 2 | Wave 2 Visit 1
Consent | Baseline
Baseline | Visit 2 | Week 4
t-3 | t-2 | t-1
Day-14 | Day-7 | Day-1
Week-4 | Week-2 | Baseline
Day 0 | Week-2 | Week-4
Baseline | Week-2 | Week-4 | Week-12
20:00 | 23:00 | 02:00
Baseline | 8 PM | 12 AM | 4 AM
08:00 | 16:00 | 00:00
Wave 96 | Wave 98 | Wave 00
98/99 | 99/00 | 00/01
Nov | Dec | Jan
01/02/2020 | 02/01/2020
Baseline | Week 4 | 4 weeks after end of treatment | Week 24
"""


def cases(text):
    return [line.split(" | ") for line in text.strip().splitlines()]


def shuffles(labels):
    return [random.Random(seed).sample(labels, len(labels)) for seed in range(4)]


@pytest.mark.parametrize("labels", cases(CERTAIN), ids="|".join)
def test_labels_are_ordered_by_time(labels):
    assert [chronological("visit", shuffled) for shuffled in shuffles(labels)] == [labels] * 4


@pytest.mark.parametrize("labels", cases(UNCERTAIN), ids="|".join)
def test_an_order_that_studies_differ_on_is_refused(labels):
    for shuffled in shuffles(labels):
        with pytest.raises(drflow.InputError, match=r"order in time .* is not certain"):
            chronological("visit", shuffled)


def trial(labels):
    generator = np.random.default_rng(0)
    y = generator.normal(size=(200, len(labels))).cumsum(axis=1)
    y[y[:, -2] + generator.normal(size=200) > 1, -1] = np.nan
    return pd.DataFrame({"id": np.repeat(range(200), len(labels)), "my: visit": labels * 200, "y": y.ravel()})


def analysed(frame):
    return drflow.dropout(frame, id="id", time="my: visit", outcome="y", covariates=[])


def test_the_remedy_gives_the_numbers_of_numbered_visits(tmp_path):
    labels = ["pre", "post", "6 months, by phone"]
    trial(labels).to_csv(path := tmp_path / "trial.csv", index=False)
    with pytest.raises(drflow.InputError) as refusal:
        analysed(drflow.read_table(path))
    remedy = yaml.safe_load(re.search(r"categorical: \{.*\}", str(refusal.value))[0])
    remedy["categorical"]["my: visit"].sort(key=labels.index)
    assert_same_numbers(analysed(drflow.read_table(path, **remedy)), analysed(trial([0, 1, 2])))


def test_a_category_without_a_stated_order_is_ordered_by_time(tmp_path):
    trial(["Week -2", "Baseline", "Week 4", "Week 12"]).to_csv(path := tmp_path / "trial.csv", index=False)
    assert_same_numbers(analysed(drflow.read_table(path, categorical=["my: visit"])), analysed(trial([0, 1, 2, 3])))
