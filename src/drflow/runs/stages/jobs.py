"""A job is one stage with one key. A plan is the jobs of one run, frozen before any of them starts."""

import contextlib
import os
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from drflow.runs.stages.store import FORMAT, intact, key_of, output_path, read_json, store, write_json


@dataclass(frozen=True)
class Job:
    stage: str
    key: str
    # The (stage, key) of each job whose output it reads.
    inputs: list[list[str]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    # Which of the study's analyses it belongs to, if not the main one: the fields of its `Branch`, and its `place`.
    branch: dict[str, Any] = field(default_factory=dict)
    place: str | None = None
    # Rough: how long it takes, and how many of the table's cells it reads.
    seconds: float = 0.0
    numbers: float = 0.0
    megabytes: int = 0  # at its peak, if the table is large enough to work that out
    # What its key hashes besides its inputs: the software, the study's keys and the table's columns, each by name.
    basis: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def output(self) -> Path:
        return output_path(self.stage, self.key)

    @property
    def log(self) -> Path:
        return self.output.with_suffix(".log")

    @property
    def address(self) -> list[str]:
        return [self.stage, self.key]

    def paths(self, stage: str | None = None) -> list[Path]:
        return [output_path(*address) for address in self.inputs if stage in (None, address[0])]

    def stamp(self) -> list[int] | None:
        """Changes whenever the output is written again."""
        try:
            status = self.output.stat()
        except FileNotFoundError:
            return None
        return [status.st_ino, status.st_mtime_ns]


@dataclass(frozen=True)
class Plan:
    name: str  # of its results and its history
    study_file: str
    study: dict[str, Any]
    software: str
    jobs: list[Job]
    data: dict[str, str] | None = None  # the table's path and hash
    written: dict[str, str] | None = None  # the study file's text and encoding
    stamps: list[list[int] | None] = field(default_factory=list)  # of each job, before the run
    hosted: bool = False  # by another workflow, whose plan `drflow run` must leave alone
    format: int = FORMAT

    @staticmethod
    def path_of(identifier: str) -> Path:
        return store() / "plans" / f"{identifier}.json"

    @classmethod
    def load(cls, identifier: str) -> "Plan":
        return cls.read(cls.path_of(identifier))

    @classmethod
    def read(cls, path: Path) -> "Plan":
        fields = read_json(path)
        return cls(**fields | {"jobs": [Job(**job) for job in fields["jobs"]]})

    @property
    def identifier(self) -> str:
        return key_of(self.name, self.hosted)

    @property
    def is_draft(self) -> bool:
        """The later stages' keys wait for the table to be ingested."""
        return self.jobs[-1].stage == "ingest"

    def of(self, stage: str) -> list[Job]:
        return [job for job in self.jobs if job.stage == stage]

    def frozen(self) -> "Plan":
        """Discard any damaged output, and write down what each job is to do."""
        for job in self.jobs:
            job.output.with_suffix(".error").unlink(missing_ok=True)
            if job.output.exists() and not intact(job.output):
                job.output.unlink(missing_ok=True)
            # Snakemake deletes a new file that is older than an input, as after unzipping in another time zone.
            if job.output.exists() and job.output.stat().st_mtime > (now := time.time()):
                with contextlib.suppress(PermissionError):
                    os.utime(job.output, (now, now))
        # A completed draft remembers whether its table had to be ingested.
        plan = replace(self, stamps=[*self.stamps, *(job.stamp() for job in self.jobs[len(self.stamps) :])])
        self.path_of(self.identifier).with_suffix(".error").unlink(missing_ok=True)
        write_json(self.path_of(self.identifier), asdict(plan))
        # After the plan, as a job that another study shares may start at any moment.
        for job in self.jobs:
            write_json(job.output.with_suffix(".json"), {"format": FORMAT, "plan": self.identifier, **asdict(job)})
        return plan

    def failure(self) -> str | None:
        """The message of the first job that failed."""
        from drflow.data.study.file import with_line

        for path in (*(job.output for job in self.jobs), self.path_of(self.identifier)):
            if path.with_suffix(".error").exists():
                return with_line(Path(self.study_file), path.with_suffix(".error").read_text(encoding="utf-8")) or None
        return None


def rule_of(stage: str) -> str:
    """`report` is one of Snakemake's own words."""
    return "render_report" if stage == "report" else stage


def job_card(stage: str, key: str) -> dict[str, Any]:
    """A job's plan and inputs. A cluster job reads this, and not the study file, which may have changed."""
    return read_json(output_path(stage, key).with_suffix(".json"))
