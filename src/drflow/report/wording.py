"""A report's words for the columns, levels and terms that the results name as the data do."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from drflow.inference.terms import Term
from drflow.results.labels import Labels
from drflow.results.notes import Note


@dataclass(frozen=True)
class Wording:
    labels: Labels
    terms: Mapping[str, Term]
    arms: str | None = None  # their column
    of_rates: bool = False

    def arm(self, level: str) -> str:
        """By its own name if that says enough, and otherwise with its column's."""
        if self.arms is None:
            return level
        speaks = self.arms in self.labels.columns and not re.fullmatch(r"(?i)[-\d.]+|yes|no|true|false|.", level)
        named = self.labels.level if speaks or self.labels.has_level(self.arms, level) else self.labels.pair
        return named(self.arms, level)

    def term(self, term: Term) -> str:
        if not term.arms and term.kind not in ("mean", "risk"):
            return self._names(term.name)
        quantity = term.quantity.replace("_", " ")
        if term.of_events and quantity in ("mean", "difference", "ratio"):
            risks = any(other.kind == "risk" for other in self.terms.values())
            measure = "risk" if risks else "rate" if self.of_rates else "mean"
            quantity = measure if quantity == "mean" else f"{measure} {quantity}"
        arms = [
            self.arm(arm) if at == 0 else self.labels.level(self.arms or "", arm) for at, arm in enumerate(term.arms)
        ]
        return ", ".join(filter(None, [quantity[0].upper() + quantity[1:], " vs ".join(arms)]))

    def text(self, text: str) -> str:
        """Of a table's cell or a figure's label, which may be or hold a name."""
        if text in self.terms:
            return self.term(self.terms[text])
        return self._phrases.sub(lambda match: self._known[match[0]], self._names(text))

    def note(self, note: Note) -> str:
        """A quoted name stays beside its label, since the remedy may need it."""
        text = self._phrases.sub(lambda match: self._known[match[0]], self._pairs(note.public))
        # As in "x is missing in 3 rows".
        text = re.sub(rf"^({self._columns})(?= is )", lambda match: self.labels.column(match[1]), text)
        return re.sub(r"'([^' ]+)'", lambda match: self._quoted(match[1]) or match[0], text)

    def _quoted(self, name: str) -> str:
        return f"{self.labels.columns[name]} ('{name}')" if name in self.labels.columns else ""

    @cached_property
    def _known(self) -> dict[str, str]:
        """A term with arms has brackets, and so cannot be taken for a word."""
        return {name: self.term(term) for name, term in self.terms.items() if term.arms}

    @cached_property
    def _phrases(self) -> re.Pattern[str]:
        return re.compile(rf"(?<!\w)(?:{_any_of(self._known)})")

    @cached_property
    def _columns(self) -> str:
        in_terms = dict.fromkeys(name for term in self.terms.values() for name in term.origin.columns)
        return _any_of({**self.labels.columns, **self.labels.levels, **in_terms})

    def _pairs(self, text: str) -> str:
        """Each `column = level`, and each visit that goes by a column's name."""
        text = re.sub(rf"(?<=\bvisit )({self._columns})(?!\w)", lambda match: self.labels.column(match[1]), text)
        pairs = {f"{name} = {level}": (name, level) for name, levels in self.labels.levels.items() for level in levels}

        def pair(match: re.Match[str]) -> str:
            before, (name, level) = match[1] or "", pairs.get(match[2], (match[3], ""))
            if before and name == self.arms and self.labels.has_level(name, level):
                return f"in the {self.arm(level)} group"
            return before + self.labels.pair(name, level)

        return re.sub(rf"(?<![\w.])(among |with )?(?:({_any_of(pairs)})(?!\w|\.\d)|({self._columns}) = )", pair, text)

    def _names(self, text: str) -> str:
        """A column on its own, with a level, or as a part of a model's term."""
        if text in self.labels.columns:
            return self.labels.columns[text]

        def factor(match: re.Match[str]) -> str:
            name, level = match[1] or match[3], match[2] or match[4]
            return self.labels.column(name) if level is None else self.labels.pair(name, level)

        name, level = f"`?({self._columns})`?", r"\[(?:T\.)?([^\]]*)\]"
        factors = rf"(?:C|factor)\({name}\){level}|(?:^|(?<=\S[:(])){name}(?:{level}|(?=[:),]\S|\)|$| \*))"
        return self._pairs(re.sub(factors, factor, text))


def _any_of(names: Mapping[str, object]) -> str:
    """The longest first. Of no names, a pattern that matches nothing."""
    return "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
