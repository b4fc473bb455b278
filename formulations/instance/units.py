"""Numbers, rates, durations and payment terms, as people type them."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import Any

DAYS_PER_YEAR = 365
LARGEST_NUMBER = 1e30

PER_YEAR = {"year": 1, "month": 12, "week": DAYS_PER_YEAR / 7, "day": DAYS_PER_YEAR}
SUPERSCRIPT = "[⁺⁻]?[⁰¹²³⁴-⁹]+"
_time_unit = ContextVar("time_unit", default="year")
_UNITS_PER_YEAR = {
    **dict.fromkeys(("d", "day", "days"), DAYS_PER_YEAR),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), DAYS_PER_YEAR / 7),
    **dict.fromkeys(("mo", "month", "months"), 12),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 1),
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_SPACE_GROUPS = re.compile(r"[+-]?\d{1,3}([ '’_]\d{3})+([.,]\d*)?")
_INDIAN_GROUPS = re.compile(r"[+-]?[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?")
CURRENCIES = (
    "usd|eur|gbp|inr|jpy|cny|rmb|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|try|rub|uah|brl|mxn|ars|clp|cop|zar|"
    r"ngn|kes|egp|aed|sar|ils|pkr|bdt|lkr|idr|myr|sgd|thb|vnd|php|hkd|twd|krw|rs\.?|kr\.?|zł|kč|元|円"
)
_ONE_SEPARATOR = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@contextmanager
def counted_in(time_unit: str) -> Iterator[None]:
    """Meanwhile, durations and rates that name their unit are converted to this one."""
    token = _time_unit.set(time_unit)
    try:
        yield
    finally:
        _time_unit.reset(token)


def time_unit() -> str:
    return _time_unit.get()


def tidy(text: str) -> str:
    """Lower case, with plain spaces and a plain minus sign. 10³ and 1½ keep their meaning."""
    if not text.isascii():
        text = re.sub(rf"(?<=[0-9])(?={SUPERSCRIPT})", "^", re.sub("(?<=[0-9])(?=[¼-¾⅐-⅞₀-₉])", " ", text))
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").replace("⁄", "/").lower().split())


def is_ambiguous(digits: str) -> bool:
    """Whether the one separator, as in 1,234, could mark either thousands or decimals."""
    return _ONE_SEPARATOR.fullmatch(digits) is not None


def decimal_mark(digits: str) -> str | None:
    """The decimal mark that this number gives away, if any."""
    if is_ambiguous(digits):
        return None
    if _COMMA_GROUPS.fullmatch(digits) or _INDIAN_GROUPS.fullmatch(digits):
        return "."
    if _POINT_GROUPS.fullmatch(digits):
        return ","
    return next((mark for mark in ".," if mark in digits), None)


def without_currency(text: str) -> str:
    """An amount without its currency's sign or code, as in $4.50, R$ 4,50 or 4.50 USD."""
    signs = "".join(mark for mark in text if unicodedata.category(mark) == "Sc")
    currency = "|".join([CURRENCIES, *(rf"[a-z]{{0,2}}{re.escape(sign)}" for sign in signs[:2])])
    return re.sub(rf"^([+-]?)(?:{currency}) ?(?=[\d+-]|[.,]\d)|(?<=\d) ?(?:{currency})$", r"\1", text)


def _from_text(text: str) -> float:
    digits = without_currency(tidy(text))
    if _SPACE_GROUPS.fullmatch(digits):
        digits = re.sub(r"[ '’_]", "", digits).replace(",", ".")
    elif "," in digits and is_ambiguous(digits):
        whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f"is ambiguous: write {whole} or {decimal}")
    elif _COMMA_GROUPS.fullmatch(digits) or _INDIAN_GROUPS.fullmatch(digits):
        digits = digits.replace(",", "")
    elif _POINT_GROUPS.fullmatch(digits) and not is_ambiguous(digits):
        digits = digits.replace(".", "")
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits):
        raise ValueError("must be a number")
    return float(digits)


def number(value: Any) -> float:
    if type(value) is not float:
        if isinstance(value, str):
            value = _from_text(value)
        elif isinstance(value, Decimal):
            value = float(value)
        elif isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError("must be a number")
    if not abs(value) <= LARGEST_NUMBER:
        limit = "finite" if isinstance(value, float) and not math.isfinite(value) else "smaller"
        raise ValueError(f"must be a {limit} number, at most {LARGEST_NUMBER:g}")
    return float(value)


def rate(value: Any) -> float:
    """A fraction: 0.02, "2%" or "2% per year"."""
    if isinstance(value, str):
        period = r"(?: ?(p\.?a\.?)|(?: ?/ ?| per | a )(year|annum|month|week|day))?"
        if match := re.fullmatch(rf"(.*?) ?(?:%|percent){period}", tidy(value)):
            per_year = PER_YEAR.get(match[3], 1) if match[2] or match[3] else PER_YEAR[time_unit()]
            return number(match[1]) / 100 * (per_year / PER_YEAR[time_unit()])
        if not re.search(r"\d", value) or re.search(r"[a-df-z]", tidy(value)):
            raise ValueError('must be a number or a percentage such as "2%"')
    return number(value)


def duration(value: Any) -> float:
    """In the unit of time, from a number of those or text such as "30 days" or "1/2 month"."""
    if isinstance(value, str) and (match := re.fullmatch(r"(.*?) ?([^\W\d]+)\.?|\D*", tidy(value))):
        if match[2] not in _UNITS_PER_YEAR or not match[1]:
            raise ValueError(f'must be a number of {time_unit()}s, or text such as "30 days" (or weeks, months, years)')
        mixed = re.fullmatch(r"(?:(\d{1,9}) )?(\d{1,9}) ?/ ?([1-9]\d{0,8})", match[1])
        count = int(mixed[1] or 0) + int(mixed[2]) / int(mixed[3]) if mixed else number(match[1])
        return count / (_UNITS_PER_YEAR[match[2]] / PER_YEAR[time_unit()])
    return number(value)


def any_unit(value: Any) -> float:
    """A user's own number, which may be a percentage, a duration or an amount."""
    if not isinstance(value, str):
        return number(value)
    if "%" in value or "percent" in value.lower():
        return rate(value)
    if re.fullmatch(r"\d+ ?/ ?\d+ ?[a-z]+s", tidy(value)) and "⁄" not in unicodedata.normalize("NFKC", value):
        raise ValueError("may be a duration or a rate")
    # One letter is no unit here: 2w may be a product that lacks its *.
    return duration(value) if re.search(r"[^\W\d]{2}\.?$", without_currency(tidy(value))) else number(value)


def payment_terms(text: str) -> list[dict[str, Any]]:
    """The options in the trade's shorthand: "net 30", "2/10 net 30", "2/10, 1/20, n/30" or "cod"."""
    words = tidy(text)
    if words in ("cod", "cash on delivery"):
        return [{"pay_within": 0.0}]
    early = r"(\d+(?:[.,]\d+)?) ?%? ?[/ ] ?(\d+)(?: days)?[,; ]+"
    match = re.fullmatch(rf"((?:{early})*)(?:net|n) ?/? ?(?P<due>\d+)(?: days)?", words)
    if not match:
        raise ValueError('must be a list of options, or shorthand such as "2/10 net 30" or "net 30"')
    discounts = re.findall(early, match[1])
    if any(int(days) >= int(match["due"]) for _, days in discounts):
        raise ValueError("must end each discount period before the net period")
    options = [{"pay_within": f"{days} days", "discount": f"{percent}%"} for percent, days in discounts]
    return [*options, {"pay_within": f"{match['due']} days"}]


def in_days(time: float, unit: str = "year") -> str:
    return f"{time * (DAYS_PER_YEAR / PER_YEAR[unit]):,.2f}".rstrip("0").rstrip(".") + " days"
