"""Text and symbols in LaTeX. Whatever a user wrote stays text, and compiles with pdflatex and no package."""

import unicodedata

from formulations.tables.cells import shown

SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
_GREEK = {
    mark: unicodedata.name(mark).split()[-1].lower().replace("lamda", "lambda") for mark in "αβγδεζηθικλμνξπρστυφχψω"
}
MATH = {
    **{mark: f"\\{name} " for mark, name in _GREEK.items()},
    **{mark: f"\\{_GREEK[mark.lower()].capitalize()} " for mark in "ΓΔΘΛΞΠΣΥΦΨΩ"},
    **{mark: f"\\mathrm{{{letter}}}" for mark, letter in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
    **{
        mark: f"\\{name} "
        for mark, name in zip(
            "≤≥·×±→∞≈≠ςµ∨↑↓↕∂",
            [
                "le",
                "ge",
                "cdot",
                "times",
                "pm",
                "to",
                "infty",
                "approx",
                "ne",
                "varsigma",
                "mu",
                "vee",
                "uparrow",
                "downarrow",
                "updownarrow",
                "partial",
            ],
            strict=True,
        )
    },
    **{mark: f"{{}}_{digit}" for digit, mark in enumerate(SUBSCRIPTS)},
    **{"′": "{}'", "ο": "o", "−": "-", "<": "<", ">": ">", "|": "|", "²": "{}^2", "³": "{}^3", "°": "{}^\\circ "},
}
_TEXT = {
    **{mark: "\\" + mark for mark in "&%$#_"},
    **{mark: f"{{{mark}}}" for mark in "[]*-`'!?"},
    **{
        mark: f"\\{name}{{}}"
        for mark, name in zip(
            "ßøØæÆœŒłŁ£§©…",
            ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "pounds", "S", "copyright", "dots"],
            strict=True,
        )
    },
    **{
        "{": r"\{",
        "}": r"\}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "€": r"\texteuro{}",
    },
    **{'"': "{''}", "–": "{--}", "—": "{---}", "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "ı": r"\i{}"},
    **{mark: f"${math.strip()}$" for mark, math in MATH.items()},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0323", "`'^~=u.\"rHvcd", strict=True)
)
# A longer word may be broken.
_LONGEST_WORD = 14


def _character(mark: str) -> str:
    if mark in _TEXT or mark.isascii():
        return _TEXT.get(mark, mark)
    letter, *accents = list(unicodedata.normalize("NFD", mark))
    if accents and (letter in MATH or (letter.isascii() and all(accent in _ACCENTS for accent in accents))):
        written = _character(letter)
        for accent in accents if letter.isascii() else ():
            written = f"\\{_ACCENTS[accent]}{{{written}}}"
        return written
    # XeLaTeX and LuaLaTeX can set the character itself. pdflatex has no font for it, and shows its code.
    return f"\\ifdefined\\Umathcode {mark}\\else{{\\tiny[U+{ord(mark):04X}]}}\\allowbreak\\fi{{}}"


def text(content: object) -> str:
    words = unicodedata.normalize("NFC", shown(str(content))).split(" ")
    return " ".join(
        ("\\allowbreak{}" if len(word) > _LONGEST_WORD else "").join(map(_character, word)) for word in words
    )


def width(content: str) -> float:
    """In points at 10 pt, erring on the wide side."""

    def of(mark: str) -> float:
        if "Umathcode" in _character(mark):
            return 34
        return (
            2.9
            if mark in " .,:;il'()"
            else 5.1
            if mark.isdigit()
            else 5.3
            if mark.islower() and mark not in "mw"
            else 8.4
            if mark not in "MW—"
            else 10.3
        )

    return sum(map(of, content))


def symbol(written: str) -> str:
    """For math mode, from a letter with any subscript after an underscore, or from a word."""

    def letters(part: str, font: str) -> str:
        if len(part) == 1 and (part in MATH or (part.isascii() and part.isalnum())):
            return MATH.get(part, part)
        return (
            "".join(MATH[mark] for mark in part)
            if all(mark in MATH for mark in part)
            else f"\\mbox{{{font} {text(part)}}}"
        )

    head, _, below = written.partition("_")
    return (
        letters(head.rstrip("′"), "\\itshape")
        + "'" * head.count("′")
        + (f"_{{{letters(below, chr(92) + 'scriptsize')}}}" if below else "")
    )
