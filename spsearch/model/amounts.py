"""Numbers as people write them: 1,300.25 or 1.300,25, perhaps with a currency or a unit."""

import re
import unicodedata
from typing import Literal, NamedTuple

Mark = Literal[".", ","]
"""The decimal mark."""

_CURRENCY_SYMBOL = r"[$¢-¥\u20a0-\u20c0]"
_CURRENCY = re.compile(rf"[A-Z]{{0,2}}{_CURRENCY_SYMBOL}|[A-Z]{{3}}")
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>[A-Z]{{0,2}}{_CURRENCY_SYMBOL}|[A-Z]{{3}}(?= ))? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]+)?"
    r" ?(?P<after>[^\s\d.,-][^\s\d]{0,11})?"
)
_DIGITS = {
    # Thousands come in threes, or in twos as in India.
    mark: re.compile(
        rf"([1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{2,3}})*[{other}' ][0-9]{{3}}|[0-9]*)(?:[{mark}]([0-9]*))?"
    )
    for mark, other in (".,", ",.")
}


class Amount(NamedTuple):
    value: float
    unit: str

    @property
    def is_money(self) -> bool:
        return _CURRENCY.fullmatch(self.unit) is not None


def amount(text: str, mark: Mark) -> Amount | None:
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("’", "'").split())
    negative = text.startswith("(") and text.endswith(")")  # As accountants write a negative.
    text = text[1:-1] if negative else text
    if re.fullmatch(r"[0-9][0-9.,' ]*[.,][0-9]{2}-", text):  # As SAP and banks write one.
        text, negative = text[:-1], True
    found = _AMOUNT.fullmatch(text)
    digits = found and _DIGITS[mark].fullmatch(found["digits"])
    if not found or not digits:
        return None
    value = float(f"{re.sub('[^0-9]', '', digits[1]) or 0}.{digits[2] or 0}{found['power'] or ''}")
    negative |= "-" in found["sign"] + found["inner"]
    return Amount(-value if negative else value, (found["before"] or "") + (found["after"] or ""))
