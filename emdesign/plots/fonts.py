"""Fallback fonts for the characters that matplotlib's default font lacks."""

import logging
import mmap
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_log = logging.getLogger("emdesign")

# A run draws its figures in forked processes. They share this byte, so that only one warns.
_has_warned = mmap.mmap(-1, 1)


class MultilingualFigure(Figure):
    """A figure that finds fonts for its text whenever it is drawn, as in a notebook."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw the figure with fallback fonts."""
        with fallback_fonts(self):
            super().draw(renderer)


@contextmanager
def fallback_fonts(figure: Figure) -> Iterator[None]:
    """Give each text the fonts that it needs, for drawing within this context.

    Characters that no font has get one warning, in place of matplotlib's for each of them.
    """
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        yield
        return
    with _without_font_notices():
        if missing := "".join(_add_fonts(text) for text in texts):
            _warn_once(missing)
        yield


@contextmanager
def _without_font_notices() -> Iterator[None]:
    """Silence matplotlib's notices of missing glyphs and of substituted font weights."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return "font weight" not in str(record.msg)

    logger = logging.getLogger("matplotlib.font_manager")
    logger.addFilter(is_wanted)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            yield
    finally:
        logger.removeFilter(is_wanted)


def _add_fonts(text: Text) -> str:
    """Extend a text's list of font families, and return the characters that none of them has."""
    properties, families = text.get_fontproperties(), list(text.get_fontfamily())
    # Line breaks and other control characters need no glyph.
    missing = "".join(c for c in text.get_text() if unicodedata.category(c) not in ("Cc", "Cf"))
    for family in families:
        missing = _missing_characters(family, properties, missing)
    for family in _families_with(missing) if missing else ():
        if (rest := _missing_characters(family, properties, missing)) != missing:
            families.append(family)
            if not (missing := rest):
                break
    text.set_fontfamily(families)
    return missing


def _missing_characters(family: str, properties: FontProperties, characters: str) -> str:
    """Return the characters missing from the font for this family, weight and style."""
    wanted = properties.copy()
    wanted.set_family(family)
    font = font_manager.get_font(font_manager.findfont(wanted))
    return "".join(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _families_with(characters: str) -> list[str]:
    """Return the font families that have any of the characters.

    Families with more of the characters come first, and sans-serif families win ties.
    """
    _register_new_fonts()
    counts: dict[str, int] = {}
    for entry in fontManager.ttflist:
        # The Last Resort fonts claim every character, and draw a box for each.
        if not entry.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            with suppress(OSError, RuntimeError):  # The font was removed or is damaged.
                font = FT2Font(entry.fname)
                if count := sum(bool(font.get_char_index(ord(c))) for c in characters):
                    counts[entry.name] = max(count, counts.get(entry.name, 0))
    return sorted(counts, key=lambda name: (-counts[name], "Sans" not in name, name))


@cache
def _register_new_fonts() -> None:
    """Register the fonts that were installed after matplotlib cached its font list."""
    known = {entry.fname for entry in fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # Bitmap fonts cannot be loaded.
            fontManager.addfont(file)


def _warn_once(missing: str) -> None:
    if not _has_warned[0]:
        _has_warned[0] = 1
        _log.warning(
            "no installed font has the characters %s, so figures show boxes in their place; "
            "install a font that has them, such as one of the Noto fonts (on Debian and Ubuntu: "
            "apt-get install fonts-noto-cjk fonts-noto-core), and draw the figures again",
            "".join(dict.fromkeys(missing))[:12],
        )
