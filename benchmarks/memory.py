"""The peak memory of runs through the workflow."""

from collections.abc import Iterator

from benchmarks import studies
from benchmarks.harness import Measure
from benchmarks.running import folder_with, from_cold, run, with_study


def _peak(what: str, study: studies.Study, gigabytes: int) -> Measure:
    used = from_cold(*study).largest
    return Measure(f"Peak memory, {what}", f"{gigabytes} GB", used, 1000 * gigabytes, at_most=1, unit="MB")


def a_million_rows() -> Iterator[Measure]:
    frame, keys = studies.arms(1_000_000, 20)
    with folder_with(frame, keys | {"bootstrap": 4}) as folder:
        work = "Peak memory, 1,000,000 x 20, default estimators, bootstrapped"
        yield Measure(work, "2 GB", run(folder).largest, 2000, at_most=1, unit="MB")
        size = (folder / "reports/study/report.html").stat().st_size / 1e6
        yield Measure("The size of that report", "5 MB", size, 5, at_most=1, unit="MB")
        few, many = (
            run(with_study(folder, keys | {"estimators": ["aipw"], "bootstrap": number, "seed": number})).largest
            for number in (10, 100)
        )
        yield Measure("Peak memory of AIPW there, 100 replicates", "10 replicates", many, few, at_most=1.1, unit="MB")


def ten_million_rows() -> Iterator[Measure]:
    with folder_with(*studies.arms(10_000_000, 19, estimators=["aipw"])) as folder:
        used = run(folder, cores=2)
    for what, peak in (("the largest process", used.largest), ("all processes on 2 cores", used.together)):
        yield Measure(f"Peak memory, 10,000,000 x 20, AIPW, {what}", "the table", peak, 1600, at_most=4, unit="MB")


def awkward_inputs() -> Iterator[Measure]:
    yield _peak("a category of 500 levels, 400,000 rows", studies.arms(400_000, 3, levels=500), 4)
    yield _peak("a dose, 300,000 rows", studies.arms(300_000, 3, 0), 4)
    frame, keys = studies.arms(100_000, 3, estimators=["aipw"], subset=f"id in {list(range(3000))}")
    yield _peak("a `subset` that lists 3,000 of 100,000 ids", (frame.assign(id=frame.index), keys), 4)
    yield _peak("`survival`, 100,000 rows, 500 steps to the horizon", studies.events(100_000, 500), 2)


def measures() -> Iterator[Measure]:
    yield from a_million_rows()
    yield from ten_million_rows()
    yield from awkward_inputs()
