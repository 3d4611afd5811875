"""Show text from the data as it was written: with its dollar signs, and in a font that has it."""

from collections.abc import Collection
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from wombling_pymc._util.messages import warn


def show_as_written(drawing: Artist, own: Collection[str | None] = ()) -> None:
    """Mend the texts of a figure or of axes. The user's `own` titles may hold mathematics."""
    lacking: set[str] = set()
    for text in drawing.findobj(Text):
        words = text.get_text()
        is_tick = "\\mathdefault" in words
        if "$" in words and not is_tick and not (words in own and _is_mathematics(words)):
            text.set_parse_math(False)
        if not words.isascii():
            lacking |= _add_fonts(text)
    if lacking:
        warn(
            f'No installed font has "{"".join(sorted(lacking))[:10]}", so the picture shows boxes '
            "there. Install one that does, such as Noto Sans for that script."
        )


def _is_mathematics(words: str) -> bool:
    try:
        MathTextParser("path").parse(words)
    except ValueError:
        return False
    return True


def _add_fonts(text: Text) -> set[str]:
    """Give a text fonts to fall back on, and return the characters that none has."""
    usual = font_manager.findfont(text.get_fontproperties())
    lacking = {sign for sign in text.get_text() if not sign.isspace()} - _characters(usual)
    for font in font_manager.fontManager.ttflist:
        if not lacking:
            break
        # The font of last resort has a box for every character.
        if "Last Resort" not in font.name and (found := lacking & _characters(font.fname)):
            text.set_fontfamily([*text.get_fontfamily(), font.name])
            lacking -= found
    return lacking


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # Matplotlib's list of fonts may be out of date
        return frozenset()
