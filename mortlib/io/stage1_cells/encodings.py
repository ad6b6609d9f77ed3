"""Finding the encoding of a text file."""

import codecs
import re

from mortlib.core.errors import InputError, notify, quote
from mortlib.io.options import option
from mortlib.io.parsing.key_labels import province_spellings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHINESE = "年龄|死亡|人口|地区|性别|合计|来源|[男女岁省市县区镇]"
_CODE_PAGES = ("gbk", "big5", "cp932", "cp949", "cp1250", "cp1251", "cp1252")
# Western text has an accent here and there; other scripts come in long runs.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])")
_SAMPLE = 2**20


def decode(name: str, raw: bytes, encoding: str | None) -> str:
    """Decode a file by its mark, else by `encoding`, else by what it holds."""
    marked = next((code for mark, code in _MARKS.items() if raw.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(raw)
    try:
        return raw.decode(chosen or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise InputError(f"{name}: there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        if chosen:
            raise InputError(
                f"{name}, row {row}: is not valid {chosen} text. The file is damaged "
                "or in another encoding; save it again as UTF-8."
            ) from None
        return _decode_code_page(name, raw, row, error.start)


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _attempt(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _decode_code_page(name: str, raw: bytes, row: int, position: int) -> str:
    """Take GBK or Western European on evidence; any bytes decode in some code page."""
    start = raw.rfind(b"\n", 0, position) + 1
    sample = raw[start : start + _SAMPLE]
    line = sample.splitlines()[0]
    western = not _OTHER_SCRIPT.search(sample)
    if not western and (text := _attempt(raw, "gb18030")):
        provinces = (word for word in province_spellings() if not word.isascii())
        if re.search("|".join([_CHINESE, *provinces]), text[: start + _SAMPLE]):
            return text
    others = (raw[:_SAMPLE] + sample).split(b"\n")
    if western and any(not x.isascii() and _attempt(x, "utf-8") for x in others):
        raise InputError(
            f"{name}, row {row}: {quote(line.decode(errors='replace'))} is not UTF-8 "
            "like the other rows. Type it again and save the file as UTF-8."
        )
    if western and (text := _attempt(raw, "cp1252")):
        notify(
            f"{name}: is not UTF-8, and was read as Western European (cp1252). Row "
            f"{row} is then {quote(line.decode('cp1252'))}; if that is wrong, name the "
            f"encoding, such as {option('encoding', 'cp1250')}"
        )
        return text
    cells = re.split(rb"[,;\t]|  +", line)
    word = max(cells, key=lambda cell: sum(byte > 127 for byte in cell))
    texts = {code: _attempt(word, code) for code in _CODE_PAGES}
    guesses = [f"{quote(text)} in {code}" for code, text in texts.items() if text]
    raise InputError(
        f"{name}, row {row}: is not UTF-8, and its encoding is unclear. It has "
        f"{', '.join(guesses) or 'bytes that are not text'}. Name the right one, such "
        f"as {option('encoding', 'gbk')}."
    )
