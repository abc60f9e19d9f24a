"""Fonts for the letters that matplotlib's own lacks. A PNG needs them; an SVG's text is drawn by its reader."""

from functools import cache

from anyascii import anyascii
from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

FAMILY = "DejaVu Sans"


def with_fonts(figure: Figure) -> bool:
    """Give each text the installed fonts that have its letters. Returns whether every letter has one."""
    found: set[str | None] = set()
    for text in figure.findobj(Text):
        families = {_family_with(letter) for letter in text.get_text() if not letter.isascii()}
        if others := sorted(filter(None, families - {FAMILY})):
            text.set_fontfamily([FAMILY, *others, "sans-serif"])
        found |= families
    return None not in found


def drawable(text: str) -> str:
    """A letter that no installed font has is spelt in Latin letters, which say more than a box."""
    return "".join(letter if letter.isascii() or _family_with(letter) else anyascii(letter) for letter in text)


@cache
def _family_with(letter: str) -> str | None:
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda font: (font.name != FAMILY, "Sans" not in font.name, font.name)
    )
    # The font of last resort has a box for every letter.
    plain = (font for font in fonts if font.style == "normal" and "Last Resort" not in font.name)
    return next((font.name for font in plain if _opened(font.fname).get_char_index(ord(letter))), None)


@cache
def _opened(path: str) -> ft2font.FT2Font:
    return ft2font.FT2Font(path)
