"""Bytes to text: in the encoding that is marked, asked for or evident. A guess is always announced."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice

from spsearch.errors import InputError

# A byte that cannot be decoded becomes a lone surrogate, which no document may hold. So it spoils
# one record, whose line is reported, and not the rest of the file.
UNDECODABLE = "\udcff"
codecs.register_error("spsearch.mark", lambda error: (UNDECODABLE, getattr(error, "end", 0)))

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"\s*<(?:\?xml[^>]*encoding|.*?<meta[^>]*charset)\s*=\s*[\"']?([\w-]+)", re.I | re.S)
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_NON_LATIN = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
# What other code pages look like when read as cp1252, and Western text does not.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}"  # A word of another script.
    r"|[a-z][À-ÖØ-ÞŠŽŒŸ]"  # A capital inside a word.
    r"|[^\W\d][ƒ†‡ˆ‰˜¡¢£¤¥¦§¨©¬¯±³µ¶¸¹¼½¾¿×÷‚„][^\W\d]|[a-z][‚ƒ‡]"  # A symbol inside a word.
    r"|[¡-¿]{3}"
    r"|[ýðþÝÐÞ]|øí|ì[a-z]|È[a-z]|[a-z]æ\b|æ[aiou]|jê|ê[cdk]|õ[^e]"  # Turkish and Central European letters.
    f"|{UNDECODABLE}"
)
_SAMPLE_CHUNKS = 4  # The text looked at, from the first byte that is not ASCII: 256 KiB.


def decode(
    chunks: Iterator[bytes], name: str, encoding: str | None, notify: Callable[[str], object]
) -> Iterator[str]:
    """Decode a stream. The choice between UTF-8 and a code page waits for the first byte that tells."""
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    marked = next((marked for mark, marked in _BYTE_ORDER_MARKS.items() if first.startswith(mark)), None)
    encoding = marked or (encoding and text_encoding(encoding)) or _utf16_or_32(first)
    if encoding in ("utf-16", "utf-32"):  # Python's decoders of these names insist on a mark.
        encoding = _utf16_or_32(first) or f"{encoding}-le"
    if encoding is None:
        for chunk in chunks:
            if not chunk.isascii():
                sample = [chunk, *islice(chunks, _SAMPLE_CHUNKS - 1)]
                encoding = _detect(b"".join(sample), _declared_encoding(first), name, notify)
                chunks = chain(sample, chunks if encoding == "utf-8" else _refuse_utf8(chunks, name))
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


def _utf16_or_32(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, by the zero bytes of their ASCII characters."""
    if start.count(0) < min(4, len(start) // 2):  # A stray zero in a short file means nothing.
        return None
    zeros = [start[offset:4096:4].count(0) / max(1, len(start[offset:4096:4])) for offset in range(4)]
    if zeros[1] + zeros[2] > 1.5 and min(zeros[0], zeros[3]) < 0.5 and max(zeros[0], zeros[3]) == 1:
        return "utf-32-le" if zeros[3] == 1 else "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    # Spaces and punctuation alone make a tenth of the characters in most scripts.
    if max(even, odd) > 0.2 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared_encoding(start: bytes) -> str | None:
    match = _DECLARED.match(start[:4096])
    encoding = text_encoding(match[1].decode()) if match else None
    # As in browsers, a page that says Latin-1 means cp1252, and one readable as ASCII is not UTF-16.
    if encoding in ("iso8859-1", "ascii"):
        return "cp1252"
    return None if encoding is None or encoding.startswith("utf") else encoding


def _utf8_counts(data: bytes) -> tuple[int, int]:
    """Count the characters beyond ASCII that are valid UTF-8, and the bytes that are not."""
    text = data.decode("utf-8", "spsearch.mark")
    bad = text.count(UNDECODABLE)
    return _count_non_ascii(text) - bad, bad


def _count_non_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))


def _refuse_utf8(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Stop if a file that was taken for a code page goes on in UTF-8, which would be garbled."""
    for chunk in chunks:
        good, bad = _utf8_counts(chunk)
        if good > 2 * bad:
            raise InputError(
                f"{name} mixes UTF-8 with another encoding. Pass --encoding utf-8 to find the lines at fault."
            )
        yield chunk


def _detect(sample: bytes, declared: str | None, name: str, notify: Callable[[str], object]) -> str:
    good, bad = _utf8_counts(sample)
    if good >= bad:
        return "utf-8"
    if declared:
        return declared
    if b"\0" in sample:
        raise InputError(f"{name} is not text. Convert it, or pass --encoding if it is, such as utf-16.")
    lines = [line for line in sample.splitlines() if not line.isascii()]
    non_ascii = b"\n".join(lines)
    encoding, *others = _code_pages(non_ascii)
    if not others:
        shown = _sample_word(non_ascii, encoding)
        notify(
            f"{name} is not UTF-8. Reading it as {encoding}, which gives {shown!r}. "
            "Pass --encoding if that is wrong."
        )
        return encoding
    words = [word for word in non_ascii.split()[:200] if not word.isascii()] or [non_ascii]
    word = max(words, key=lambda word: len({_sample_word(word, page) for page in (encoding, *others)}))
    readings = ", ".join(f"{_sample_word(word, page)!r} in {page}" for page in (encoding, *others))
    unclear = f"{name} is not all UTF-8, and its encoding is unclear: one word reads {readings}."
    if len(lines) > 1:
        raise InputError(f"{unclear} Pass --encoding with the right one, or save the file as UTF-8.")
    notify(unclear)
    return "utf-8"  # One line may just be damaged. It becomes a bad record.


def _code_pages(sample: bytes) -> list[str]:
    """Return the code page that a text is evidently in, or else several that it could be in."""
    # Statistics cannot tell code pages apart by a few accents, so Western text is recognised by rule.
    western = sample.decode("cp1252", "spsearch.mark")
    accents = _count_non_ascii(western)
    if len(_NOT_WESTERN.findall(western)) <= accents // 50:  # Room for a foreign name in a long text.
        return ["cp1252"]

    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=_LATIN + _NON_LATIN, preemptive_behaviour=False))
    # Latin code pages differ in a few letters, which the library often gets wrong. Other scripts it
    # tells apart well, given a sentence or two.
    if matches and matches[0].encoding not in _LATIN and accents >= 50 and matches[0].coherence >= 0.2:
        return [matches[0].encoding]
    return list(dict.fromkeys([*(match.encoding for match in matches[:3]), "cp1252", "cp1250", "gb18030"]))


def _sample_word(sample: bytes, encoding: str) -> str:
    """Return a word that shows whether an encoding is the right one."""
    match = re.search(r"[a-zA-Z]{0,10}[^\0-\x7f][^\0-@]{0,8}", sample.decode(encoding, "replace"))
    return match[0] if match else ""
