"""From text to tokens, and to a tree."""

import ast
import re

from drflow.data.study import limits
from drflow.errors import InputError

TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>`[^`]+`)|(?P<text>"[^"]*"|'[^']*')|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d][\w.]*)|(?P<symbol>\*\*|//|[<>=!]=|&&|\|\||[-+*/%^<>=()\[\]{},:~&|!]))""",
    re.VERBOSE,
)
WORDS = {"and", "or", "not", "in", "True", "False"}
SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "TRUE": "True", "FALSE": "False"}


def tokenise(text: str) -> list[tuple[str, str]]:
    """(kind, text) for each token."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(f"it is longer than {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
    tokens, position, depth, end = [], 0, 0, len(text.rstrip())
    while position < end:
        match = TOKEN.match(text, position)
        if match is None or match.lastgroup is None:
            rest = text[position:].strip()[:20]
            raise InputError(f"cannot read it from {rest!r} onwards. Put an odd column name between backticks.")
        token = match[match.lastgroup]
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth > limits.FORMULA_NESTING:
            raise InputError(f"brackets are nested more than {limits.FORMULA_NESTING} deep. Simplify it.")
        tokens.append((match.lastgroup, token))
        position = match.end()
    if depth:
        raise InputError("its brackets do not match.")
    return tokens


def parse_python(source: str) -> ast.expr:
    try:
        return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "it is not a valid expression. Check its operators and brackets, and put a column name that has "
            "spaces between backticks."
        ) from None


def quote(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if name.isidentifier() and name not in WORDS and name not in SPELLINGS else f"`{name}`"
