"""Model formulas. formulaic expands the terms, but sees only placeholders for the factors, never the user's text."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.tokens import parse_python, quote, tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.study import limits
from drflow.errors import InputError

_OPERATORS = ("+", "-", "*", ":", "/", "**", "^", "(", ")")
_INVALID = "it is not a valid formula. Check its operators and brackets."
_CLOSING = {"(": ")", "{": "}"}


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a model: a sum of products of factors."""

    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]  # positions in `factors`; the intercept is the empty product
    response: str | None = None  # what stood left of `~`

    @cached_property
    def references(self) -> list[Reference]:
        used = dict.fromkeys(position for term in self.terms for position in term)
        return list(dict.fromkeys(item for position in used for item in self.factors[position].references))

    def names(self, column: str) -> bool:
        """Whether the formula uses the present value of a column."""
        return Reference(column) in self.references

    def without(self, unavailable: Callable[[Reference], bool]) -> "Formula":
        """The formula less the terms that use an unavailable column."""
        lost = {i for i, factor in enumerate(self.factors) if any(map(unavailable, factor.references))}
        return Formula(self.factors, tuple(term for term in self.terms if not lost.intersection(term)))

    def __add__(self, other: "Formula") -> "Formula":
        factors = {factor.label: factor for factor in (*other.factors, *self.factors)}
        position = {name: index for index, name in enumerate(factors)}
        terms: dict[frozenset[int], tuple[int, ...]] = {}
        for formula in (self, other):
            for term in formula.terms:
                renumbered = tuple(position[formula.factors[index].label] for index in term)
                terms.setdefault(frozenset(renumbered), renumbered)
        return Formula(tuple(factors.values()), tuple(sorted(terms.values(), key=len)))

    def __str__(self) -> str:
        products = [":".join(self.factors[position].source for position in term) for term in self.terms if term]
        return " + ".join(products if () in self.terms else ["0", *products]) or "1"


@contextmanager
def explained(setting: str) -> Iterator[None]:
    """Start any error's message with the setting that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {setting}: {error}") from None


@lru_cache(maxsize=limits.DESIGN_COLUMNS)
def _column(name: str) -> Expression:
    return Expression([("quoted", f"`{name}`")])


@contextmanager
def minding_odd_names(text: str, names: Iterable[str]) -> Iterator[None]:
    """If the text has a column's name without the backticks that it needs, blame any error on that."""
    try:
        yield
    except InputError:
        bare = re.sub("`[^`]*`", "", text)
        if odd := [name for name in names if not re.fullmatch(r"[\w.]*", name) and name in bare]:
            raise InputError(f"put this column's name between backticks: {quote(max(odd, key=len))}.") from None
        raise


def main_effects(columns: Iterable[str]) -> Formula:
    return _main_effects(tuple(dict.fromkeys(columns)))


@lru_cache(maxsize=256)
def _main_effects(columns: tuple[str, ...]) -> Formula:
    factors = tuple(map(_column, columns))
    return Formula(factors, ((), *((position,) for position in range(len(factors)))))


def sum_of(expressions: Iterable[str]) -> Formula:
    return parse_formula(" + ".join(expressions) or "1")


def spelled(reference: Reference) -> str:
    """A reference as a formula spells it."""
    name = quote(reference.name)
    if reference.baseline:
        return f"baseline({name})"
    return name if not reference.lag else f"lag({name})" if reference.lag == 1 else f"lag({name}, {reference.lag})"


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    tokens, response = tokenise(text), None
    if ("symbol", "~") in tokens[:2]:
        split = tokens.index(("symbol", "~"))
        response, tokens = tokens[0][1].strip("`") if split else None, tokens[split + 1 :]
    factors: dict[str, Expression] = {}
    skeleton = []
    for piece in _pieces(tokens):
        if isinstance(piece, Expression):
            factors.setdefault(piece.label, piece)
            piece = f"f{list(factors).index(piece.label)}"
        skeleton.append(piece)
    if not skeleton:
        raise InputError("it is empty. Write 1 for a model without covariates.")
    return Formula(tuple(factors.values()), _expand(skeleton), response)


def _pieces(tokens: list[tuple[str, str]]) -> Iterator[Expression | str]:
    """The factors, and the operators and numbers between them."""
    position = 0
    while position < len(tokens):
        kind, text = tokens[position]
        end = position + 1
        if text == "{":
            end = _closing(tokens, position)
            yield Expression([("name", "I"), ("symbol", "("), *tokens[position + 1 : end - 1], ("symbol", ")")])
        elif kind == "name" and tokens[end : end + 1] == [("symbol", "(")]:
            end = _closing(tokens, end)
            yield Expression(tokens[position:end])
        elif kind in ("name", "quoted"):
            yield Expression([("quoted", f"`{text.strip('`')}`")])
        elif kind == "number" or text in _OPERATORS:
            yield "**" if text == "^" else text
        else:
            raise InputError(f"{text!r} cannot stand between terms. Join terms with +, and put arithmetic in I(...).")
        position = end


def _closing(tokens: list[tuple[str, str]], start: int) -> int:
    opening, depth = tokens[start][1], 0
    for position in range(start, len(tokens)):
        depth += (tokens[position][1] == opening) - (tokens[position][1] == _CLOSING[opening])
        if depth == 0:
            return position + 1
    raise InputError("its brackets do not match.")


def _expand(skeleton: list[str]) -> tuple[tuple[int, ...], ...]:
    names = skeleton[::2]
    if len(skeleton) % 2 and set(skeleton[1::2]) <= {"+"} and all(name[0] == "f" or name == "1" for name in names):
        return ((), *dict.fromkeys((int(name[1:]),) for name in names if name != "1"))
    import formulaic

    if _most_terms(_tree(skeleton)) > 5 * limits.DESIGN_COLUMNS:
        raise InputError(f"it expands to more than {limits.DESIGN_COLUMNS:,} terms. Use fewer interactions.")
    text = " ".join(_powers_as_products(skeleton))
    try:
        terms = [[str(factor.expr) for factor in term.factors] for term in formulaic.Formula(text)]
    except Exception:  # formulaic raises many kinds, and its messages would show the placeholders
        raise InputError(_INVALID) from None
    if any(name[0] != "f" and term != ["1"] for term in terms for name in term):
        raise InputError("a number cannot multiply a term. Put arithmetic in I(...).")
    if not terms:
        raise InputError("it has no terms. Write 1 for a model without covariates.")
    return tuple(tuple(int(name[1:]) for name in term if name != "1") for term in terms)


def _tree(skeleton: list[str]) -> ast.expr:
    # `%` binds as `*` does, which is enough for counting.
    return parse_python(" ".join(skeleton).replace(":", "%"))


def _powers_as_products(skeleton: list[str]) -> list[str]:
    """For a power, formulaic tries all n**k choices of terms. In a product, it drops the repeats at each step."""
    pieces, opened, group_start = list[str](), list[int](), 0
    remaining = iter(skeleton)
    for piece in remaining:
        if piece == "**" and pieces[-1] == ")":
            group, power = pieces[group_start:], [next(remaining)]
            while power.count("(") > power.count(")"):
                power.append(next(remaining))
            copies = int(min(int(power[len(power) // 2]), _most_terms(_tree(group))))
            pieces[group_start:] = ["(", *group, *[":", *group] * (copies - 1), ")"]
            continue
        if piece == "(":
            opened.append(len(pieces))
        elif piece == ")":
            group_start = opened.pop()
        pieces.append(piece)
    return pieces


def _most_terms(node: ast.expr, depth: int = 0) -> float:
    """A bound on the work of expanding a formula."""
    if depth > 10 * limits.FORMULA_NESTING:
        return float("inf")
    added = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        added, node = added + _most_terms(node.right, depth + 1), node.left
    match node:
        case ast.BinOp(op=ast.Pow(), left=ast.Name()):
            raise InputError("a power of a single column is just that column. For its square, write I(x**2).")
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() as power)) if 0 < power < 20:
            terms = int(min(_most_terms(node.left, depth + 1), 1e6))
            return added + sum(math.comb(terms, size) for size in range(1, power + 1))
        case ast.BinOp(op=ast.Pow()):
            raise InputError("a group of terms can be raised only to a small whole power.")
        case ast.BinOp():
            left, right = _most_terms(node.left, depth + 1), _most_terms(node.right, depth + 1)
            return added + left * right + (0 if isinstance(node.op, ast.Mod) else left + right)
        case ast.UnaryOp():
            return added + _most_terms(node.operand, depth + 1)
        case ast.Name() | ast.Constant():
            return added + 1
    raise InputError(_INVALID)
