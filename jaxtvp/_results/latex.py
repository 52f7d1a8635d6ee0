"""Text and tables as LaTeX that needs no package."""

import unicodedata

import pandas as pd

_SPECIAL = {each: "\\" + each for each in "#$%&_"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "£": r"\pounds{}",
}
_SPECIAL |= {each: f"${each}$" for each in "<>|"} | {each: f"$\\{each}$" for each in "{}"}
_SPECIAL |= {each: f"{{{each}}}" for each in "[]*"}  # a line break would take them for its own
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)
# The Greek letters that have a command. LaTeX writes the rest as Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def escape(text: object) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", str(text))))


def _character(char: str) -> str:
    """One that LaTeX's own fonts lack is shown by its number in Unicode."""
    if char in _SPECIAL or (char.isascii() and char.isprintable()):
        return _SPECIAL.get(char, char)
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if char.islower() else name.title()}$"
    return " " if char.isspace() else f"{{[}}U+{ord(char):04X}{{]}}"


def tabular(table: pd.DataFrame) -> str:
    """A negative number gets a minus sign."""
    table = table.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else str(cell))
    labels = table.index.to_frame().to_numpy().tolist()
    head = [*(name or "" for name in table.index.names), *table.columns]
    rows = [" & ".join(map(escape, head))]
    for label, cells in zip(labels, table.to_numpy(), strict=True):
        signed = ("$-$" * cell.startswith("-") + escape(cell.removeprefix("-")) for cell in cells)
        rows.append(" & ".join([*map(escape, label), *signed]))
    first, *rest = (row + r" \\" for row in rows)
    start = rf"\begin{{tabular}}{{{'l' * table.index.nlevels}{'r' * table.shape[1]}}}"
    return "\n".join([start, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"])
