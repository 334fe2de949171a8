"""Units as producers spell them. Each function gives SI per unit, or None for unknown text."""

import re

DAY = 86400.0

_METRES = {
    **dict.fromkeys(["m", "meter", "metre"], 1.0),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 0.01),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 0.001),
    **dict.fromkeys(["km", "kilometer", "kilometre"], 1000.0),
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
}
_QUOTIENT = re.compile(r"([a-z]+)\s*(?:/|[ _]per[ _])\s*([a-z]+)")
_PRODUCT = re.compile(r"([a-z]+?)(?:[ .*_]+([a-z]+)|(s))\s*(?:\^|\*\*)?[({]?-1[)}]?")
_DURATION = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)?\s*([a-z]+)")


def _look_up(table: dict[str, float], word: str) -> float | None:
    word = word.strip().lower()
    return table.get(word) or table.get(word.removesuffix("s"))


def metres(units: str) -> float | None:
    """Metres in a unit of length."""
    return _look_up(_METRES, units)


def seconds(units: str) -> float | None:
    """Seconds in a unit of time."""
    return _look_up(_SECONDS, units)


def metres_per_second(units: str) -> float | None:
    """Metres per second in a unit of speed."""
    text = units.lower().strip(" [].").replace("⁻¹", "-1").replace("−", "-")
    if match := _QUOTIENT.fullmatch(text) or _PRODUCT.fullmatch(text):
        length, time = metres(match[1]), seconds(match[2] or match[3])
        return length / time if length and time else None
    return _look_up(_SPEEDS, text)


def duration_seconds(text: str) -> float:
    """The length of "6h", "1.5 days" or "hours". Raises `ValueError` for anything else."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match and (length := float(match[1] or 1) * (seconds(match[2]) or 0)):
        return length
    raise ValueError(f"{text!r} is not a length of time such as 30min, 6h or 5d")


def natural_unit(length: float) -> tuple[str, float]:
    """The name and seconds of the largest unit of time that is no longer than `length` seconds."""
    for name in ("days", "hours", "minutes"):
        if length >= (unit := _SECONDS[name[:-1]]) * (1 - 1e-6):
            return name, unit
    return "seconds", 1.0


def duration_text(length: float) -> str:
    """Seconds as people say them: "6 hours"."""
    name, unit = natural_unit(length)
    number = f"{length / unit:.4g}"
    return f"{number} {name[:-1] if number == '1' else name}"
