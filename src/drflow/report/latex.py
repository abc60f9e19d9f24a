"""tables.tex: a document that compiles as it is, and whose tables can be copied into another."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from drflow.errors import printable
from drflow.report.exhibits.exhibit import SHORT, Exhibit
from drflow.report.manuscript import Manuscript

_PREAMBLE = r"""% Latin and Greek letters compile with any engine. For another script use lualatex or xelatex,
% and name a font that has it in \setmainfont below.
\documentclass[a4paper]{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{array,booktabs,iftex,longtable}
\ifPDFTeX\usepackage[T1]{fontenc}\usepackage{lmodern}\else\usepackage{fontspec}\fi
% \setmainfont{Noto Serif CJK SC}
\setlength{\LTcapwidth}{\textwidth}
\frenchspacing
\begin{document}"""
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # which a line's end would take for its option
    **{
        sign: f"\\text{name}{{}}"
        for sign, name in zip(
            '\\^~<>|"`',
            ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar", "quotedbl", "asciigrave"),
            strict=True,
        )
    },
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"): f"$\\{name}$"
        for case, names in (("SMALL", _GREEK), ("CAPITAL", _CAPITALS))
        for name in names.split()
    },
    **{"\u2264": r"$\le$", "\u2265": r"$\ge$", "\u2212": "$-$", "\u2248": r"$\approx$", "\ufffd": "?", "\xa0": "~"},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}


def as_latex(manuscript: Manuscript) -> bytes:
    lines = [_PREAMBLE, "", r"\section*{Methods}", escaped(manuscript.methods), "", r"\section*{Tables}"]
    for exhibit in manuscript.tables:
        lines += ["", *_table(exhibit)]
    lines += [
        "",
        r"\section*{References}",
        *(f"\\noindent {escaped(text)}\\par\\smallskip" for text in manuscript.references),
    ]
    return "\n".join([*lines, r"\end{document}", ""]).encode()


def escaped(text: str) -> str:
    """Two hyphens, commas or apostrophes would become one sign."""
    text = re.sub(r"[^\S\xa0]+", " ", printable(text)).translate(str.maketrans(_SYMBOLS))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text)


def _table(exhibit: Exhibit) -> Iterator[str]:
    columns = "".join(
        f">{{\\ragged{'right' if at < exhibit.words else 'left'}\\arraybackslash}}"
        f"p{{\\dimexpr {share:.3f}\\textwidth-2\\tabcolsep}}"
        for at, share in enumerate(0.99 * share for share in exhibit.shares)
    )
    header = [r"\toprule", _row(exhibit.header, exhibit.words), r"\midrule"]
    yield r"\begingroup\setlength{\tabcolsep}{3pt}" + (r"\small" if len(exhibit.header) < 7 else r"\scriptsize")
    yield f"\\begin{{longtable}}{{{columns}}}"
    yield f"\\caption{{{escaped(exhibit.caption)}.}}\\\\*"
    yield from (*header, r"\endfirsthead", *header, r"\endhead")
    unbroken = "*" * (len(exhibit.lines) < SHORT)
    yield from (r"\quad " * line.indented + _row(line.cells, exhibit.words) + unbroken for line in exhibit.lines)
    yield r"\bottomrule"
    if exhibit.footnote:
        across = f"\\multicolumn{{{len(exhibit.header)}}}{{p{{0.96\\textwidth}}}}"
        yield f"{across}{{\\footnotesize {escaped(exhibit.footnote)}}}"
    yield r"\end{longtable}\endgroup"


def _row(cells: Sequence[str], words: int) -> str:
    """Among numbers, a hyphen is a minus."""
    texts = [
        escaped(text if at < words else re.sub(r"(?<![\w-])-(?=\d)", "\u2212", text)) for at, text in enumerate(cells)
    ]
    return " & ".join(texts) + r" \\"
