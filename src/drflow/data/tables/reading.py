"""What a reader found and decided, carried along with the table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from drflow.errors import InputError

ATTRIBUTE = "drflow"
GUESSED_ENCODING = " It is not UTF-8, so that is a guess: if accents look wrong, set 'encoding' under 'data'."


@dataclass
class Reading:
    decisions: list[str] = field(default_factory=list)
    # What the analyst must know; and the column of each warning that matters only to a study that uses it.
    warnings: list[str] = field(default_factory=list)
    warned_columns: dict[str, str] = field(default_factory=dict)
    # By column: why it cannot be used as it is. Only a study that uses the column is stopped.
    problems: dict[str, str] = field(default_factory=dict)
    # By column: two of its spellings that became one number.
    merged: dict[str, list[str]] = field(default_factory=dict)
    # The columns that the file, not the study, made categories. None if the table was not read from a file.
    factors: list[str] | None = None
    # Of durations that are stored as plain numbers.
    units: dict[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)

    def warn(self, name: str, text: str) -> None:
        self.warnings.append(text)
        self.warned_columns[text] = name

    @contextmanager
    def column(self, name: str) -> Iterator[None]:
        """Whatever goes wrong within is that column's problem, and does not stop the file."""
        try:
            yield
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # every library has its own errors
            cause = str(error) if isinstance(error, InputError) else f"{error}. Give it plain numbers or text"
            self.problems[name] = f"the column {name!r} cannot be read: {cause}."
            self.decisions.append(f"{name}: left out, as it cannot be read.")
