"""Decoding text that was saved in a Windows code page, which the file does not name.

A model file has only a few names outside ASCII, too little for detectors that need prose. So each
code page gives the text a cost, the negative logarithm of a rough probability of its characters in
the languages that use the page, and the cheapest page is taken.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise

WESTERN = "cp1252"

# Detection reads at most this many lines and words, which bounds its time on a large file.
_MAX_WORDS = 300

# All the costs in this module are heuristic estimates, not frequencies from a corpus. A cost of 3
# is a probability of about 1 in 20, and a cost of 13 is about 1 in 400,000.
_ASCII_LETTER_COST = 3.0
_IMPROBABLE_COST = 13.0
_UNDEFINED_BYTE_COST = 10
_RARE_LETTER_COST = 5.5
_CAPITAL_PENALTY = 0.7
_COMMON_IDEOGRAPH_COST = 4.5
_HALF_WIDTH_KANA_COST = 5.0
_ORDINARY_IDEOGRAPH_COST = 8.5
# These penalties apply to spellings that are typical of text in the wrong code page.
_ADJACENT_NON_ASCII_PENALTY = 2.5
_SUPERSCRIPT_IN_WORD_PENALTY = 6
_CAPITAL_IN_WORD_PENALTY = 5
_MIXED_ALPHABETS_PENALTY = 6
_LONE_ACCENT_PENALTY = 2
_IDEOGRAPH_IN_WORD_PENALTY = 2

_SYMBOL_COSTS = dict.fromkeys("°µ²", 3.0) | dict.fromkeys("³±×·–—’“”«»€£½¼¾®©™§ºª№…\xa0", 6.0)
# These characters are common in the names of coils, materials and parts of machines.
_COMMON_HAN = (
    "线線圈绕繞组組铁鐵鉄芯心空气氣気铜銅钢鋼磁永定转轉子相电電流硅矽片材料边邊界铝鋁导導体體"
    "初次级級巻石固回路板外内內上下左右轴軸"
)
_COMMON_HANGUL = "코일권선철심공기구리자석고정회전상류강판영경계동차어"


def _letter_costs(common: str, rare: str, common_cost: float) -> dict[str, float]:
    """Return the cost of each symbol and letter of an alphabet, in lower and upper case."""
    lower_case = dict.fromkeys(rare, _RARE_LETTER_COST) | dict.fromkeys(common, common_cost)
    upper_case = {letter.upper(): cost + _CAPITAL_PENALTY for letter, cost in lower_case.items()}
    return _SYMBOL_COSTS | upper_case | lower_case


def _alphabet_cost(costs: dict[str, float], is_latin: bool, word: str) -> float:
    """Return the cost of a word in a single-byte code page, without that of its ASCII letters."""
    total = sum(
        costs.get(character, _IMPROBABLE_COST) for character in word if not character.isascii()
    )
    for before, after in pairwise(word):
        non_ascii = (not before.isascii()) + (not after.isascii())
        if not (non_ascii and before.isalpha() and after.isalpha()) or "µ" in (before, after):
            total += _ADJACENT_NON_ASCII_PENALTY * (non_ascii == 2)
            total += _SUPERSCRIPT_IN_WORD_PENALTY * (before in "³¹" and after.isalpha())
            continue
        total += _CAPITAL_IN_WORD_PENALTY * (before.islower() and after.isupper())
        # Accented Latin letters occur among ASCII letters, but Cyrillic and Greek letters do not.
        if is_latin:
            total += _ADJACENT_NON_ASCII_PENALTY * (non_ascii == 2)
        else:
            total += _MIXED_ALPHABETS_PENALTY * (non_ascii == 1)
    is_lone_accent = is_latin and len(word) == 1 and word.isalpha() and word not in "àéèåØøµ"
    return total + _LONE_ACCENT_PENALTY * is_lone_accent


def _ideograph_cost(page: str, common_codes: range, common: str, word: str) -> float:
    """Return the cost of a word in a double-byte code page, without that of its ASCII letters.

    Each of these standards puts its frequently used characters in one range, `common_codes`.
    """
    total = 0.0
    for character in word:
        if character.isascii():
            continue
        code = int.from_bytes(character.encode(page, errors="replace"))
        if character in common or (page == "cp932" and "\u3041" <= character <= "\u30fc"):
            total += _COMMON_IDEOGRAPH_COST
        elif "\uff66" <= character <= "\uff9f":  # These are the half-width kana, of one byte each.
            total += _HALF_WIDTH_KANA_COST
        elif code in common_codes and (page in ("cp932", "cp950") or code & 0xFF > 0xA0):
            total += _ORDINARY_IDEOGRAPH_COST
        else:
            total += (
                _ORDINARY_IDEOGRAPH_COST if character in "、。，：（）－～℃" else _IMPROBABLE_COST
            )
    touching = sum(a.isascii() != b.isascii() and (a + b).islower() for a, b in pairwise(word))
    return total + _IDEOGRAPH_IN_WORD_PENALTY * touching


# Each code page has a prior cost and a function that gives the cost of a word. The priors favour
# the Western page when the text gives little evidence.
_PAGES: dict[str, tuple[float, Callable[[str], float]]] = {
    WESTERN: (
        0,
        partial(_alphabet_cost, _letter_costs("äöüßéèêàçñáíóúãõåøæ", "âëîïìòôùûœðþý", 3), True),
    ),
    "cp1251": (
        2.5,
        partial(
            _alphabet_cost, _letter_costs("оеаинтсрвлкмдпуяызьбгчйх", "жшюцщэфъёіїє", 3), False
        ),
    ),
    "gbk": (3, partial(_ideograph_cost, "gbk", range(0xB0A1, 0xD7FA), _COMMON_HAN)),
    "cp932": (3, partial(_ideograph_cost, "cp932", range(0x889F, 0x9873), _COMMON_HAN)),
    "cp950": (4, partial(_ideograph_cost, "cp950", range(0xA440, 0xC67F), _COMMON_HAN)),
    "cp949": (4, partial(_ideograph_cost, "cp949", range(0xB0A1, 0xC8FF), _COMMON_HANGUL)),
    "cp1250": (
        4,
        partial(
            _alphabet_cost, _letter_costs("áéíóúýčěřšžůąćęłńśżőöü", "ďňťźűäôľăâîşţđ", 3.5), True
        ),
    ),
    "cp1253": (
        6,
        partial(_alphabet_cost, _letter_costs("αοιετνηυρσςκπμλίόάέή", "γδχθφβξζψωύώ", 3), False),
    ),
}


def detect(data: bytes) -> str:
    """Return the most likely encoding: "utf-8" if the bytes are valid in it, or a code page."""
    if _is_utf8(data):
        return "utf-8"
    legacy = [line for line in data.splitlines() if not (line.isascii() or _is_utf8(line))]
    # Words can be split at any byte below "@", which is never the second byte of a character.
    words = re.findall(rb"[@-\xff]+", b" ".join(legacy[:_MAX_WORDS]))
    sample = [word for word in dict.fromkeys(words) if not word.isascii()][:_MAX_WORDS]

    def cost(page: str) -> float:
        prior_cost, cost_of = _PAGES[page]
        texts = [word.decode(page, errors="replace") for word in sample]
        plain = sum(character.isascii() for text in texts for character in text)
        undefined = sum(text.count("\ufffd") for text in texts)
        fixed = prior_cost + _ASCII_LETTER_COST * plain + _UNDEFINED_BYTE_COST * undefined
        return fixed + sum(map(cost_of, texts))

    return min(_PAGES, key=cost)


def decode(data: bytes) -> str:
    """Decode text in its most likely encoding. Lines that a script added in UTF-8 stay UTF-8."""
    if (page := detect(data)) == "utf-8":
        return data.decode()
    is_double_byte = page in ("gbk", "cp932", "cp949", "cp950")

    def decode_line(line: bytes) -> str:
        if _is_utf8(line):
            text = line.decode()
            # One double-byte character in ten is also a valid two-byte sequence of UTF-8.
            if not is_double_byte or max(text) >= "\u0800":
                return text
        return line.decode(page, errors="replace")

    return "".join(map(decode_line, data.splitlines(keepends=True)))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
