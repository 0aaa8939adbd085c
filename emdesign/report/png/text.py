"""Text as masks of pixels."""

import io
import unicodedata
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont, ImageOps

DPI = 170
POINT = DPI / 72
"""The number of pixels in a typographic point."""
# A mask's height, and the depth of its baseline below the top, as multiples of the font size.
_HEIGHT, _BASELINE = 1.4, 1.06
# Text with these bidirectional classes has marks to place, or runs from right to left.
_NEEDS_SHAPING = {"R", "AL", "AN", "NSM"}


@lru_cache(maxsize=256)
def text_mask(text: str, size: float = 10, bold: bool = False) -> Image.Image:
    """Return the coverage of one line of text, whose size is in points."""
    text, pixels = " ".join(text.splitlines()), size * POINT
    font = _font(pixels, bold)
    if font is None or not all(_is_plain(character, font) for character in text):
        return _mask_by_matplotlib(text, size, bold)
    mask = Image.new("L", (round(font.getlength(text)) + 2, round(_HEIGHT * pixels)))
    ImageDraw.Draw(mask).text((1, round(_BASELINE * pixels)), text, 255, font, anchor="ls")
    return mask


@cache
def _font(pixels: float, bold: bool) -> ImageFont.FreeTypeFont | None:
    """Return matplotlib's default font, or None if the system keeps that elsewhere."""
    spec = find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    file = Path((spec and spec.origin) or "").parent / "mpl-data" / "fonts" / "ttf" / name
    return ImageFont.truetype(str(file), pixels) if file.is_file() else None


def _is_plain(character: str, font: ImageFont.FreeTypeFont) -> bool:
    """Return whether the font has this character, and the character needs no shaping."""
    if character.isascii():
        return True
    glyph, missing = (bytes(font.getmask(each)) for each in (character, "\uffff"))
    return glyph != missing and unicodedata.bidirectional(character) not in _NEEDS_SHAPING


def _mask_by_matplotlib(text: str, size: float, bold: bool) -> Image.Image:
    """Draw text with the fonts that the system has for it."""
    from emdesign.plots.fonts import MultilingualFigure

    inches = size / 72
    figure = MultilingualFigure(figsize=(1.5 * inches * (len(text) + 1), _HEIGHT * inches))
    weight = "bold" if bold else "normal"
    figure.text(
        0, 1 - _BASELINE / _HEIGHT, text, size=size, weight=weight, color="black", parse_math=False
    )
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI, facecolor="white")
    mask = ImageOps.invert(Image.open(buffer).convert("L"))
    return mask.crop((0, 0, (mask.getbbox() or (0, 0, 1, 0))[2], mask.height))
