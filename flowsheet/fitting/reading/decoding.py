"""From bytes to text, in whichever encoding they are."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from flowsheet.errors import ModelError
from flowsheet.fitting.reading import words

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LEGACY = "cp1252 cp1250 cp1251 cp932 gb18030 cp949 big5 cp1254 cp1253 cp850 mac_roman euc_jp cp866"
_WESTERN = re.compile("(?:[\0-\x7f]|[°µ²³·±€–—‘’“”‰º\xa0À-Ö\xd8-öù-ü]{1,2}(?![^\0-\x7f]))*+")
_DEGREES = re.compile(r"°[CFС]|[℃℉]|m[²³]/")


def decoded(data: bytes, wanted: Sequence[str], notes: list[str]) -> str:
    """The text. The headings that are `wanted` help to tell one legacy encoding from another."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "")
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not encoding and abs(even - odd) > len(head) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding:
        return data.decode(encoding, "replace")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise ModelError("It is neither text nor a workbook. Export it as CSV.")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    start = re.search(rb"[\x80-\xff]", data)
    lines = data[max(start.start() - 200, 0) if start else 0 :][:200_000].splitlines()
    encoding = _likeliest(b"\n".join([x for x in lines if not x.isascii()][:50]), wanted)
    notes.append(f"The text is not UTF-8, and was read as {encoding}.")
    return data.decode(encoding, "replace")


def _likeliest(sample: bytes, wanted: Sequence[str]) -> str:
    """A heading or two is too little for statistics alone, so known words count first."""
    from charset_normalizer import from_bytes

    texts = {}
    for name in _LEGACY.split():
        with suppress(UnicodeDecodeError):
            texts[name] = sample.decode(name)
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=list(texts))]
    if "cp1252" in texts and _WESTERN.fullmatch(texts["cp1252"]):
        ranked.insert(0, "cp1252")

    def evidence(name: str) -> tuple[int, int]:
        text = texts[name]
        known = len(_DEGREES.findall(text)) + len(words.ABOUT_TIME.findall(text))
        return sum(heading in text for heading in wanted), known

    return max([name for name in ranked if name in texts] + list(texts), key=evidence)
