"""From bytes to text, in an encoding that is given or detected."""

import codecs
import re

import charset_normalizer

from jaxtvp._base import warn

INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")

_OPTION = "encoding= (--encoding)"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 932, 936, 949, 950, 850)]
# What other code pages look like in Windows-1252: runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\0-\x7f]{4}|[^\W\d][\x80-\x9f\xa1-\xb3\xb9-\xbf][a-z]")
# What Chinese looks like in the Korean and Japanese ones: mixed scripts, or half-width kana.
_UNUSUAL = re.compile("[가-힣].{0,9}[一-鿿]|[一-鿿].{0,9}[가-힣]|[\uff61-\uff9f]")


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode a text file, in the given encoding or the one that it shows."""
    encoding = encoding or detect_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}; check {_OPTION}") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"line {line} is not valid {encoding}; mend it or set {_OPTION}") from None
    if "\0" in text:
        raise ValueError(f"not text in {encoding}; save it as CSV or xlsx, or set {_OPTION}")
    return INVISIBLE.sub("", text)


def detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data:  # digits in UTF-16 have a zero byte on one side
        even, odd = data[::2].count(0), data[1::2].count(0)
        if 4 * max(even, odd) < len(data):
            line = data.count(b"\n", 0, data.index(0)) + 1
            raise ValueError(f"not a text file, as line {line} has a NUL; save it as CSV or xlsx")
        return "utf-16-be" if even > odd else "utf-16-le"
    valid = data.decode("utf-8", errors="ignore")
    faults = len(data) - (size := len(valid.encode()))
    # A few faults among many valid accents are damage, and no sign of another encoding.
    return _code_page(data) if 4 * faults > size - len(valid) else "utf-8"


def _code_page(data: bytes) -> str:
    # A table is mostly digits, which would drown the few words that tell code pages apart.
    cells = (cell for cell in re.split(rb"[\r\n\t,;]", data) if not cell.isascii())
    words = b" ".join(dict.fromkeys(cells))
    western = words.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    found = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    if not (guesses := sorted(found, key=lambda guess: bool(_UNUSUAL.search(str(guess))))):
        raise ValueError(f"cannot tell the encoding of {western[:40]!r}; set {_OPTION}")
    offers = ", or else ".join(f"{each.encoding} ({str(each)[:20]!r})" for each in guesses[:6])
    warn(f"The encoding is guessed to be {offers}; set {_OPTION} to confirm or change it.")
    return guesses[0].encoding
