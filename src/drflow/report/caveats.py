"""The warnings that bear on the result, as sentences for the methods paragraph."""

import re
from collections.abc import Iterator

from drflow.data.study.schema import Study
from drflow.errors import count
from drflow.report.content import Report
from drflow.report.phrases import sentence_case
from drflow.results.notes import Note

MOST = 6
# A call, a level in brackets, or a key with its value.
_CODE = re.compile(r"\w\(|\w\[|'[^']*: [^']*'|`|[*<>]")


def finding(text: str) -> tuple[str, str]:
    """A note's first sentence says what is amiss, and the rest what to do."""
    first, *rest = re.split(r"(?<=\. )(?=[A-Z'])", text, maxsplit=1)
    return first.rstrip(), "".join(rest)


def caveats(report: Report[Study]) -> Iterator[str]:
    warnings = [note for note in report.results.notes if note.severity and note.branch is None]
    sentences = list(dict.fromkeys(_sentence(report, note) for note in warnings))
    stated = [sentence for sentence in sentences if sentence][:MOST]
    if stated:
        yield f"The software's checks gave {'this warning' if len(stated) == 1 else 'these warnings'}."
        yield from stated
    if rest := sum(_sentence(report, note) not in stated for note in warnings):
        yield f"Its report lists {count(rest, 'further warning' if stated else 'warning')}."


def _sentence(report: Report[Study], note: Note) -> str:
    """Empty if it cannot be said without code."""
    text = plainly(report, note.caveat or finding(note.public)[0])
    return "" if _CODE.search(text) else text


def plainly(report: Report[Study], text: str) -> str:
    """With labels in place of quoted names."""

    def name(match: re.Match[str]) -> str:
        return match[0] if ": " in match[1] else report.words.text(match[1])

    return sentence_case(report.words.note(Note(re.sub(r"(?<!\w)'([^']+)'(?!\w)", name, text))))
