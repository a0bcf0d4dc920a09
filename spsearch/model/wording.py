"""How messages and tables put numbers and long texts."""


def counted(number: int, noun: str) -> str:
    """Return "1 document", or "1,200 documents"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def snippet(value: object, length: int = 70) -> str:
    """Return the start of a text, on one line."""
    text = " ".join(str(value)[: length * 8].split())
    return text if len(text) <= length else text[: length - 1] + "…"


def p_value(p: float, equals: str = "") -> str:
    return "< 0.001" if p < 0.001 else f"{equals}{p:.3f}"
