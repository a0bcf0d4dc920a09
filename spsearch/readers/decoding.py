"""Bytes to text: the encoding that was asked for, or marked, or evident. A guess is always announced."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterator

from spsearch.errors import InputError

# A byte that cannot be decoded becomes a lone surrogate, which no document may hold. So it spoils
# one record, whose line is reported, and not the rest of the file.
UNDECODABLE = "\udcff"
codecs.register_error("spsearch.mark", lambda error: (UNDECODABLE, getattr(error, "end", 0)))

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"\s*<(?:\?xml[^>]*encoding|.*?<meta[^>]*charset)\s*=\s*[\"']?([\w-]+)", re.I | re.S)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)]
# What other code pages look like when read as cp1252, and Western text does not.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}"  # A word of another script.
    r"|[a-z][À-ÖØ-ÞŠŽŒŸ]"  # A capital inside a word.
    r"|[^\W\d][ƒ†‡ˆ‰˜¡¢£¤¥¦§¨©¬¯±³µ¶¸¹¼½¾¿×÷‚„][^\W\d]|[a-z][‚ƒ‡]"  # A symbol inside a word.
    r"|[¡-¿]{3}|[ýðþÝÐÞ]|øí|ì[a-z]|[a-z]æ\b"  # Turkish, Czech and Polish letters.
    f"|{UNDECODABLE}"
)
_SAMPLE_CHUNKS = 4  # The text looked at, from the first byte that is not ASCII: 256 KiB.


def decode(
    chunks: Iterator[bytes], name: str, encoding: str | None, notify: Callable[[str], object]
) -> Iterator[str]:
    """Decode a stream. The choice between UTF-8 and a code page waits for the first byte that tells."""
    first = next(chunks, b"")
    chunks = itertools.chain([first], chunks)
    marked = next((marked for mark, marked in _MARKS.items() if first.startswith(mark)), None)
    encoding = marked or (encoding and text_encoding(encoding)) or _wide(first)
    if encoding in ("utf-16", "utf-32"):  # Python's decoders of these names insist on a mark.
        encoding = _wide(first) or f"{encoding}-le"
    if encoding is None:
        for chunk in chunks:
            if not chunk.isascii():
                sample = [chunk, *itertools.islice(chunks, _SAMPLE_CHUNKS - 1)]
                encoding = _detect(b"".join(sample), _declared(first), name, notify)
                chunks = itertools.chain(sample, chunks)
                break
            yield chunk.decode("ascii")
        else:
            return
    decoder = codecs.getincrementaldecoder(encoding)("spsearch.mark")
    yield decoder.decode(next(chunks)).lstrip("\ufeff")
    yield from map(decoder.decode, chunks)
    yield decoder.decode(b"", final=True)


def text_encoding(name: str) -> str | None:
    """Return Python's name for an encoding of text, or None if there is no such encoding."""
    try:
        b"a".decode(name, "spsearch.mark")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def _wide(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, by the zero bytes of their ASCII characters."""
    zeros = [start[offset:4096:4].count(0) / max(1, len(start[offset:4096:4])) for offset in range(4)]
    if zeros[1] + zeros[2] > 1.5 and min(zeros[0], zeros[3]) < 0.5 and max(zeros[0], zeros[3]) == 1:
        return "utf-32-le" if zeros[3] == 1 else "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    # Spaces and punctuation alone make a tenth of the characters in most scripts.
    if max(even, odd) > 0.2 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared(start: bytes) -> str | None:
    match = _DECLARED.match(start[:4096])
    encoding = text_encoding(match[1].decode()) if match else None
    # As in browsers, a page that says Latin-1 means cp1252, and one readable as ASCII is not UTF-16.
    if encoding in ("iso8859-1", "ascii"):
        return "cp1252"
    return None if encoding is None or encoding.startswith("utf") else encoding


def _detect(sample: bytes, declared: str | None, name: str, notify: Callable[[str], object]) -> str:
    text = codecs.getincrementaldecoder("utf-8")("spsearch.mark").decode(sample)
    bad = text.count(UNDECODABLE)
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    if good >= bad and (good or sample[-1] < 0x80 or len(sample) > 4096):
        return "utf-8"
    if declared:
        return declared
    if b"\0" in sample:
        raise InputError(f"{name} is not text. Convert it, or pass --encoding if it is, such as utf-16.")
    telling = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    encoding = _code_page(telling)
    if encoding is None:
        readings = ", ".join(f"{_word(telling, page)!r} in {page}" for page in _CODE_PAGES[:3])
        raise InputError(
            f"{name} is not UTF-8, and its encoding is unclear: one word reads {readings}. "
            "Pass --encoding with the right one, or save the file as UTF-8."
        )
    notify(
        f"{name} is not UTF-8. Reading it as {encoding}, which gives {_word(telling, encoding)!r}. "
        "Pass --encoding if that is wrong."
    )
    return encoding


def _code_page(sample: bytes) -> str | None:
    # Statistics cannot tell code pages apart by a few accents, so Western text is recognised by rule.
    western = sample.decode("cp1252", "spsearch.mark")
    accents = len(western) - len(western.encode("ascii", "ignore"))
    if len(_NOT_WESTERN.findall(western)) <= accents // 50:  # Room for a foreign name in a long text.
        return "cp1252"

    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030"], preemptive_behaviour=False)
    best = matches.best()
    if best is None or best.encoding == "cp1252" or best.coherence < 0.3 or accents < 50:
        return None
    return best.encoding


def _word(sample: bytes, encoding: str) -> str:
    """Return a word that shows whether an encoding is the right one."""
    match = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", sample.decode(encoding, "replace"))
    return match[0] if match else ""
