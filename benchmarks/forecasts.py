"""What `drflow check` foresees, against what the run then takes."""

import re
import subprocess
from collections.abc import Iterator
from functools import partial

from benchmarks import studies
from benchmarks.harness import Measure
from benchmarks.running import DRFLOW, folder_with, run

BOOSTING = dict.fromkeys(("propensity_model", "outcome_model"), {"learner": "gradient_boosting"})  # noqa: RUF024
STUDIES = {
    "`point_treatment`, 1,500 x 20, 1,000 replicates": partial(studies.arms, 1500, 20, bootstrap=1000),
    "A binary outcome, 100,000 x 20": partial(studies.arms, 100_000, 20, binary=True, bootstrap=8),
    "5 arms, 150,000 x 10": partial(studies.arms, 150_000, 10, 5),
    "A dose, 100,000 x 8": partial(studies.arms, 100_000, 8, 0),
    "Boosting, 50,000 x 15": partial(studies.arms, 50_000, 15, **BOOSTING),
    "5 imputed copies, 30,000 x 10": partial(studies.imputed, 30_000, 10, imputations=5),
    "`missing_outcome`, 2,000,000 x 8": partial(studies.with_gaps, "missing_outcome", 2_000_000, 8),
    "`shadow`, 500,000 x 6": partial(studies.with_gaps, "shadow", 500_000, 6),
    "`missing_covariate`, 200,000 x 6": partial(studies.with_gaps, "missing_covariate", 200_000, 6),
    "`dropout`, 50,000 x 7 visits": partial(studies.repeated, "dropout", 50_000, 7),
    "`nonmonotone`, 60,000 x 6 visits": partial(studies.repeated, "nonmonotone", 60_000, 6),
    "`longitudinal_treatment`, 200,000 x 6 visits": partial(studies.changing, 200_000, 6),
    "`survival`, 100,000 rows, 300 steps": partial(studies.events, 100_000, 300),
}
UNITS = {"s": 1, "min": 60, "h": 3600, "MB": 1, "GB": 1000}


def compared(what: str, study: studies.Study) -> Iterator[Measure]:
    with folder_with(*study) as folder:
        said = subprocess.check_output([*DRFLOW, "check", "study.yaml"], cwd=folder, text=True)
        used = run(folder)
    for kind, words, taken, unit in (
        ("time", "of processor time", used.processor_seconds, "s"),
        ("memory", "in its largest stage", used.largest, "MB"),
    ):
        number, scale = re.findall(rf"([\d.,]+) (\w+) {words}", said)[0]
        foreseen = float(number.replace(",", "")) * UNITS[scale]
        yield Measure(f"{what}: {kind} foreseen", "the run", foreseen, taken, at_most=2, at_least=0.5, unit=unit)


def measures() -> Iterator[Measure]:
    for what, study in STUDIES.items():
        yield from compared(what, study())
