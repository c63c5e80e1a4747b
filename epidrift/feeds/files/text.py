"""Bytes of unknown encoding, as text."""

import codecs
import re
import unicodedata

from epidrift.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# In order of preference. A table has too little prose for a statistical detector to tell these apart.
_CODE_PAGES = ("cp1252", "cp1250", "iso8859-2", "mac-roman", "cp850", "cp1251")
_OTHER_SCRIPTS = ["cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874", "koi8-r"]
_PUNCTUATION = set("\u00a0’‘“”–—…«»°ºª€£§©®±·´¿¡")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")


def decode(data: bytes, place: str) -> str:
    """The text in `data`, without its byte-order mark. `place` names the file in an error."""
    return decode_as(data, place, None, "Save the file as UTF-8.")[0]


def decode_as(data: bytes, place: str, encoding: str | None, fix: str) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed. A byte-order mark overrules `encoding`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _bare_utf16(data))
    guess = None
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or _is_damaged_utf8(data):
                raise
            guess = _guess_code_page(data)
            text = data.decode(guess)
    except LookupError:
        raise InputError(place, f'"{encoding}" is not the name of a text encoding.', fix) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"this is not {guess or encoding or 'utf-8'} text: it is cut short, or mixes encodings."
        raise InputError(f"{place}, line {line}", cause, fix) from None
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise InputError(place, "this is not text: it holds zero bytes.", fix)
    return text, guess


def _bare_utf16(data: bytes) -> str | None:
    """UTF-16 without a mark shows itself by a zero in every other byte."""
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and low.count(0) < len(low) / 20:
            return name
    return None


def _is_damaged_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def _guess_code_page(data: bytes) -> str:
    lines = [line for line in data.splitlines() if not line.isascii()][:5000]
    words = {word for line in lines for word in _FOREIGN_WORD.findall(line[:10_000])}
    oddities = {page: sum(_is_odd(word.decode(page, "replace")) for word in words) for page in _CODE_PAGES}
    best = min(oddities, key=oddities.__getitem__)
    if oddities[best] > len(words) / 3:
        from charset_normalizer import from_bytes

        if match := from_bytes(b"\n".join(lines[:200]), cp_isolation=_OTHER_SCRIPTS).best():
            return match.encoding
    return best


def _is_odd(word: str) -> bool:
    """Whether a word looks like one decoded with the wrong code page."""
    if len(word) == 1:
        return not word.isprintable() and word not in _PUNCTUATION
    if any(not c.isalpha() and c not in _PUNCTUATION for c in word):
        return True
    if re.search(r"[^\W\d_][‘“”—…«»°€£§©®±¿¡][^\W\d_]", word):
        return True
    for part in re.findall(r"[^\W\d_ºª]+", word):
        scripts = {unicodedata.name(c, "?").split()[0] for c in part}
        if len(scripts) > 1 or (scripts == {"LATIN"} and re.search(r"[^A-Za-z]{4}", part)):
            return True
        if not part.isascii() and not (part.isupper() or part[1:] == part[1:].lower()):
            return True
    return False
