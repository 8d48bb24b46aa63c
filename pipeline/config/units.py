"""Parses and formats the values that have a notation: durations, sizes, addresses and time zones."""

import re
from decimal import Decimal
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, PlainValidator

from pipeline.core.clock import DAY, HOUR, MINUTE, SECOND
from pipeline.core.errors import did_you_mean

_TIME_UNITS = {"ms": 1, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_DURATION_PART = r"(\d+(?:\.\d+)?) ?(ms|[smhdw]) ?"
_MAX_DURATION = 3660 * DAY


class Duration(NamedTuple):
    """A length of time, with the text that the user wrote for it."""

    milliseconds: int
    text: str

    @property
    def seconds(self) -> float:
        return self.milliseconds / SECOND


def parse_duration(value: object) -> Duration:
    if not isinstance(value, str) or not re.fullmatch(f"(?:{_DURATION_PART})+", value):
        raise ValueError("write a duration with its unit (ms, s, m, h, d or w), such as 90s or 1h30m")
    total = sum(Decimal(number) * _TIME_UNITS[unit] for number, unit in re.findall(_DURATION_PART, value))
    if not 1 <= total <= _MAX_DURATION:
        raise ValueError("a duration lies between 1ms and ten years")
    return Duration(int(total), str(value))


def format_duration(milliseconds: float, like: float | None = None) -> str:
    """Writes a duration in the largest unit of which it has more than one, as in 27.5d.

    If `like` is given, that duration decides the unit. A remainder other than a half gets a smaller unit
    of its own, as in 4m35s.
    """
    units = [unit for unit in ("d", "h", "m", "s") if (like or milliseconds) > _TIME_UNITS[unit]] or ["ms"]
    unit, size = units[0], _TIME_UNITS[units[0]]
    if milliseconds % (size / 2) and milliseconds > size and len(units) > 1:
        return f"{milliseconds // size:.0f}{unit}{format_duration(milliseconds % size)}"
    return f"{milliseconds / size:.4g}{unit}"


def parse_size(value: object) -> int:
    """Returns the bytes in a size such as 512MiB or 4GB."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT])(i?)B?", str(value), re.IGNORECASE)
    if match is None:
        raise ValueError("write a size with its unit, such as 512MiB or 4GiB")
    return int(Decimal(match[1]) * (1024 if match[3] else 1000) ** ("KMGT".index(match[2].upper()) + 1))


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.{0 if unit == 'B' or size >= 100 else 1}f} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


class Address(NamedTuple):
    """A host and port to listen on."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: object) -> Address:
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", str(value))
    if match is None or int(match[3]) > 65535:
        raise ValueError("write HOST:PORT, such as 127.0.0.1:9737, or 0.0.0.0:9737 for every interface")
    return Address(match[1] or match[2], int(match[3]))


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones()) or "use an IANA name, such as Europe/Berlin"
        raise ValueError(f"unknown time zone; {hint}") from None
    return name


DurationKey = Annotated[Duration, PlainValidator(parse_duration, json_schema_input_type=str)]
SizeKey = Annotated[int, PlainValidator(parse_size, json_schema_input_type=str)]
AddressKey = Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str)]
ZoneKey = Annotated[str, AfterValidator(_check_zone)]
