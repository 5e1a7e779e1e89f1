"""Fonts for names in any script. Matplotlib alone tries only its default font, and then warns."""

from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# It draws a box for any character, and does so without a warning once it is asked for by name.
_LAST_RESORT = "Last Resort High-Efficiency"


def supply_fonts(artist: Artist) -> None:
    """Give every text within `artist` the installed fonts that its characters need."""
    for text in artist.findobj(Text):
        assert isinstance(text, Text)
        if lacking := _lacking(text.get_text()):
            families = [_family_with(character) or _LAST_RESORT for character in lacking]
            usable = sorted(
                set(families) & _installed().keys(), key=lambda f: (f == _LAST_RESORT, f)
            )
            text.set_fontfamily([*rcParams["font.family"], *usable])


def can_draw(text: str) -> bool:
    """Whether the installed fonts have every character of `text`."""
    return all(map(_family_with, _lacking(text)))


def _lacking(text: str) -> set[str]:
    if text.isascii():
        return set()
    default = _characters(font_manager.findfont(FontProperties()))
    return {character for character in text if ord(character) not in default} - {"\n"}


@cache
def _family_with(character: str) -> str | None:
    for family, file in _installed().items():
        if family != _LAST_RESORT and ord(character) in _characters(file):
            return family
    return None


@cache
def _installed() -> dict[str, str]:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    return {font.name: font.fname for font in fonts if (font.style, font.weight) == ("normal", 400)}


@cache
def _characters(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
