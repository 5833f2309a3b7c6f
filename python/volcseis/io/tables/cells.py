"""Numbers and coordinates as they are typed in a table."""

import math
import re
import unicodedata

NUMBER = re.compile(r"[-+]?(\d+(?:\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)

# A thousands separator is accepted only where it cannot be a decimal sign: beside the other sign,
# more than once, or as a space.
_GROUPED = (
    (re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d+|[-+]?[1-9]\d{0,2}(,\d{3}){2,}"), ","),
    (re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d+"), "."),
    (re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?"), " "),
)
_WITH_UNIT = re.compile(r"(.*\d) ?([a-zA-Z\N{GREEK SMALL LETTER MU}][a-zA-Z/]*)")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(rf"(-?)(\d{{1,3}}) ?[°O:] ?{_PART} ?[':]? ?(?:{_PART} ?(?:\"|'')?)?")
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}", "-''")


def tidy(text: str) -> str:
    """The text with plain ASCII in place of typographic minus signs, primes and spaces."""
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


def is_grouped(text: str) -> bool:
    """Whether a number has an unmistakable thousands separator."""
    return any(pattern.fullmatch(tidy(text)) for pattern, _ in _GROUPED)


def decimal(text: str, decimal_comma: bool) -> float | None:
    """The number in a cell, or None if it holds no finite number."""
    for pattern, separator in _GROUPED:
        if pattern.fullmatch(text):
            text, decimal_comma = text.replace(separator, ""), True
    if decimal_comma:
        text = text.replace(",", ".")
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def without_unit(text: str) -> tuple[str, str]:
    """Split a cell into its number and its unit: ``1.5 km/s`` gives ``1.5`` and ``kms``."""
    parts = _WITH_UNIT.fullmatch(text)
    return (parts[1], parts[2].lower().replace("/", "")) if parts else (text, "")


def coordinate(text: str, hemispheres: str, decimal_comma: bool) -> float | None:
    """Degrees from a cell that may have minutes, seconds and a hemisphere; None if it is invalid.

    `hemispheres` is 'NS' or 'EW'.
    """
    text, sign = text.upper(), 1
    if parts := re.fullmatch(rf"([{hemispheres}]) ?([^-].*)|([^-].*?) ?([{hemispheres}])", text):
        sign, text = -1 if hemispheres[1] in (parts[1], parts[4]) else 1, parts[2] or parts[3]
    if parts := _SEXAGESIMAL.fullmatch(text):
        minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.groups()[2:])
        degrees = int(parts[2]) + minutes / 60 + seconds / 3600
        return sign * (-degrees if parts[1] else degrees) if max(minutes, seconds) < 60 else None
    value = decimal(text.removesuffix("°").strip(), decimal_comma)
    return None if value is None else sign * value
