"""What a reader found and decided, carried along with the table."""

from dataclasses import dataclass, field

ATTRIBUTE = "drflow"


@dataclass
class Reading:
    decisions: list[str] = field(default_factory=list)
    # What the analyst must know, whichever columns the study uses.
    warnings: list[str] = field(default_factory=list)
    # By column: why it cannot be used as it is. Only a study that uses the column is stopped.
    problems: dict[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
