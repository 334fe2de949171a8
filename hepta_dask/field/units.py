"""Units as producers spell them. Each function gives SI per unit, or None for unknown text."""

import re

DAY = 86400.0

_METRES = {
    **dict.fromkeys(["m", "meter", "metre"], 1.0),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 0.01),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 0.001),
    **dict.fromkeys(["km", "kilometer", "kilometre"], 1000.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}
_HECTOPASCALS = {
    **dict.fromkeys(["pa", "pascal"], 0.01),
    **dict.fromkeys(["hpa", "hectopascal", "mb", "mbar", "millibar"], 1.0),
    "kpa": 10.0,
}
_SECONDS = {
    **dict.fromkeys(["ns", "nanosecond"], 1e-9),
    **dict.fromkeys(["us", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], DAY),
    **dict.fromkeys(["w", "week"], 7 * DAY),
    **dict.fromkeys(["mon", "month"], 365.25 * DAY / 12),
    **dict.fromkeys(["yr", "year"], 365.25 * DAY),
    "common_year": 365 * DAY,
}
_SPEEDS = {
    **dict.fromkeys(["knot", "kt", "kn"], 1852 / 3600),
    **dict.fromkeys(["kph", "kmh"], 1000 / 3600),
    "mps": 1.0,
    "mph": 0.44704,
}
_QUOTIENT = re.compile(r"([a-z]+)\s*(?:/|[ _]per[ _])\s*([a-z]+)")
_PRODUCT = re.compile(r"([a-z]+?)(?:[ .*_]+([a-z]+)|(s))\s*(?:\^|\*\*)?[({]?-1[)}]?")
_FACTOR = re.compile(r"10 ?(?:\^|\*\*|(?=-))[({]?([+-]?\d+)[)}]?|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_DURATION = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)?\s*([a-z]+)")


def _look_up(table: dict[str, float], word: str) -> float | None:
    word = word.strip().lower()
    return table.get(word) or table.get(word.removesuffix("s"))


def _split_factor(units: str) -> tuple[float, str]:
    """Split off a factor such as "0.01" or "10^-2" before a unit."""
    text = units.strip().lower()
    if not (match := _FACTOR.match(text)):
        return 1.0, text
    factor = 10.0 ** int(match[1]) if match[1] else float(match[0])
    return factor, text[match.end() :].lstrip(" *.x×")


def metres(units: str) -> float | None:
    """Find the metres in a unit of length."""
    factor, word = _split_factor(units)
    return factor * (_look_up(_METRES, word) or 0) or None


def hectopascals(units: str) -> float | None:
    """Find the hectopascals in a unit of air pressure."""
    return _look_up(_HECTOPASCALS, units)


def seconds(units: str) -> float | None:
    """Find the seconds in a unit of time."""
    factor, word = _split_factor(units)
    return factor * (_look_up(_SECONDS, word) or 0) or None


def metres_per_second(units: str) -> float | None:
    """Find the metres per second in a unit of speed."""
    plain = units.strip(" []").rstrip(".").translate(str.maketrans("⁻−¹²³", "--123"))
    factor, text = _split_factor(plain[1:-1] if plain[:1] + plain[-1:] == "()" else plain)
    if match := _QUOTIENT.fullmatch(text) or _PRODUCT.fullmatch(text):
        length = metres(match[1])
        time = seconds(match[2] or match[3])
        return factor * length / time if length and time else None
    return factor * (_look_up(_SPEEDS, text) or 0) or None


def are_same_units(one: str, other: str) -> bool:
    """Tell whether two spellings are of one unit, as far as can be told without knowing it."""

    def plain(units: str) -> str:
        letters = re.sub(r"[ ._*^]|°|deg(rees?)?", "", units.lower())
        return {"kelvin": "k", "celsius": "c"}.get(letters, letters)

    return plain(one) == plain(other)


def duration_seconds(text: str) -> float:
    """Convert "6h", "1.5 days" or "hours" to seconds. Raises `ValueError` for anything else."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match and (length := float(match[1] or 1) * (seconds(match[2]) or 0)):
        return length
    raise ValueError(f"{text!r} is not a length of time such as 30min, 6h or 5d")


def natural_unit(length: float) -> tuple[str, float]:
    """Find the name and seconds of the largest unit of time that fits in `length` seconds."""
    for name in ("days", "hours", "minutes"):
        if length >= (unit := _SECONDS[name[:-1]]) * (1 - 1e-6):
            return name, unit
    return "seconds", 1.0


def duration_text(length: float) -> str:
    """Write seconds as people say them: "6 hours"."""
    name, unit = natural_unit(length)
    number = f"{length / unit:.4g}"
    return f"{number} {name[:-1] if number == '1' else name}"
