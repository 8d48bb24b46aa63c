"""Reads event times, in any usual form and time zone, as milliseconds since the epoch."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache, lru_cache
from itertools import repeat
from math import isfinite
from operator import sub
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from pipeline.core.clock import DAY, Clock
from pipeline.core.limits import MAX_TIME_CHARACTERS
from pipeline.decoding.columns import Values, all_of_type, as_integers, as_list
from pipeline.transforms.numbers import read_number

# A time for each event. A negative one is one of the marks below.
Times = NDArray[np.int64]
NO_TIME = -1
# A time whose zone is unknown, or has several meanings.
UNCLEAR_ZONE = -2
# A time that still needs its year. It never leaves this module.
_NO_YEAR = -3

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# A number's size tells its unit: each range covers the years 1973 to 5138.
_SECONDS_END, _MILLISECONDS_END, _MICROSECONDS_END, _NANOSECONDS_END = 10**11, 10**14, 10**17, 10**20
_ISO_WITH_ZONE = re.compile(r"(.*[0-9Z])(?: ([A-Za-z]\S*)|\[(.*)\])")
_SYSLOG = re.compile(r"[A-Z][a-z]{2} +\d+( \d{4})? [\d:]{8}(\.\d+)?( \d{4})?( [A-Z]+| [-+]\d{4})?")
# A date with a zone, as XML Schema writes it. Python would take the offset for a time of day.
_DATE_BEFORE_ZONE = re.compile(r"^\d{4}-\d\d-\d\d(?=[-+Z])")
# Stands in for the zone in a format and in its text, since strptime knows only the host's own zone.
_ZONE_PLACEHOLDER = "\0"
# Any day of any year is valid in this one.
_LEAP_YEAR = 2000
_HALF_YEAR_DAYS = 181

# The abbreviations that the tz database uses today for one offset only, and so not CST, CDT, IST and PST.
# Nor AST, which is also what Java calls the time of Arabia.
_ABBREVIATIONS_BY_HOURS = {
    -11: "SST",
    -10: "HST",
    -9: "AKST HDT",
    -8: "AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST",
    -4: "EDT",
    -3.5: "NST",
    -3: "ADT",
    -2.5: "NDT",
    0: "GMT UT UTC WET Z",
    1: "BST CET WAT WEST",
    2: "CAT CEST EET SAST",
    3: "EAT EEST IDT MSK",
    5: "PKT",
    7: "WIB",
    8: "AWST HKT WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST CHST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_ABBREVIATIONS = {
    name: timezone(timedelta(hours=hours))
    for hours, names in _ABBREVIATIONS_BY_HOURS.items()
    for name in names.split()
}
# What these mean, to Java or by local custom, in zones for which the tz database has no abbreviation.
_LOCAL_HOURS = {"AST": 3, "BST": 6, "SST": 8}
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?[0-9]):?([0-5][0-9])?")
# Any part of a text that could be a zone.
_POSSIBLE_ZONE = re.compile(r"[A-Za-z]++(?:/[\w+-]++)++|[A-Za-z]++(?:[-+][0-9:]++)?|(?<= )[-+][0-9]{2,4}\b")


class TimeReader:
    """Reads a column of times. It gives a negative time for a value that it cannot read.

    `timezone` applies to times that name no zone. The clock serves only to guess the year of a time that has
    neither a year nor a Kafka timestamp.
    """

    def __init__(self, clock: Clock, time_format: str | None = None, timezone: str | None = None) -> None:
        self._clock = clock
        self._format = time_format
        self._zone = ZoneInfo(timezone) if timezone else UTC
        # Logs repeat each second many times, and strptime is slow.
        self._read_text = lru_cache(maxsize=1024)(self._parse)

    def __call__(self, column: Values, timestamps: Callable[[], Times] | None = None) -> Times:
        """Reads the column. `timestamps` gives its Kafka timestamps, and is called only to find a year."""
        if self._format is None:
            with suppress(ValueError, TypeError, OverflowError):
                if (times := self._read_in_bulk(column)) is not None:
                    return np.maximum(times, NO_TIME)
        values = as_list(column)
        times = np.fromiter(map(self._read_value, values), np.int64, len(values))
        if (yearless := np.flatnonzero(times == _NO_YEAR)).size:
            near = timestamps()[yearless] if timestamps else np.full(yearless.size, NO_TIME)
            # A file has no timestamps. Its events are from the last twelve months, and not from the next six.
            days = np.where(near < 0, self._clock.now() // DAY - _HALF_YEAR_DAYS, near // DAY)
            for index, day in zip(yearless.tolist(), days.tolist(), strict=True):
                times[index] = self._read_value(values[index], day)
        return times

    def _read_in_bulk(self, column: Values) -> Times | None:
        """Reads a column whose values all have one form. Raises or returns None for any other."""
        if (integers := as_integers(column)) is not None:
            return _from_integers(integers)
        values = as_list(column)
        if not all_of_type(values, str) or max(map(len, values)) > MAX_TIME_CHARACTERS:
            return None
        joined = "".join(values)
        if joined.isascii() and joined.isdigit():
            return _from_integers(np.fromiter(map(int, values), np.int64, len(values)))
        moments = list(map(datetime.fromisoformat, values))
        # Subtraction raises unless all or none have a zone. Digits alone can pass for a date without one.
        if moments[0].tzinfo is not None:
            epoch = _EPOCH
        elif self._zone is UTC and joined.count("-") == 2 * len(values) and "+" not in joined:
            epoch = _EPOCH.replace(tzinfo=None)
        else:
            return None
        return _milliseconds_since(epoch, moments)

    def _read_value(self, value: object, near_day: int | None = None) -> int:
        """Reads one value. A time with no year is put nearest to `near_day`, in days since the epoch."""
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if isinstance(value, str):
            return self._read_text(value, near_day) if len(value) <= MAX_TIME_CHARACTERS else NO_TIME
        if isinstance(value, datetime):
            return self._from_moment(value)
        if isinstance(value, date):
            return self._from_moment(datetime.combine(value, time()))
        if type(value) is int and 0 <= value < _NANOSECONDS_END:
            return self._read_text(str(value), near_day) if self._format else _from_number(value)
        if isinstance(value, float | Decimal) and isfinite(value):
            return self._read_value(str(value), near_day)
        return NO_TIME

    def _parse(self, text: str, near_day: int | None) -> int:
        text = text.strip()
        try:
            if time_format := self._format or _syslog_format(text):
                return self._parse_as(time_format, text, near_day)
            if (number := read_number(text)) is not None:
                return _from_number(number)
            # Java writes the zone's name in brackets.
            named = _ISO_WITH_ZONE.fullmatch(text)
            iso, *zones = named.groups() if named else [text]
            moment = datetime.fromisoformat(_DATE_BEFORE_ZONE.sub(r"\g<0>T00:00", iso.upper()))
            return self._from_moment(moment, next(filter(None, zones), None))
        except (ValueError, OverflowError, re.error):
            return NO_TIME

    def _parse_as(self, time_format: str, text: str, near_day: int | None) -> int:
        """Reads a text by a format of strptime. Returns _NO_YEAR if it needs a year and has no `near_day`."""
        codes = set(re.findall("%(.)", time_format))
        has_year, has_month = codes & set("YyGcx"), codes & set("bBmj")
        if has_year or not has_month:
            return self._from_moment(*_strptime(text, time_format))
        if near_day is None:
            # This raises if no year could make the text valid.
            _strptime(f"{_LEAP_YEAR} {text}", f"%Y {time_format}")
            return _NO_YEAR
        year, times = (_EPOCH + timedelta(near_day)).year, []
        for candidate in (year - 1, year, year + 1):
            with suppress(ValueError):
                times.append(self._from_moment(*_strptime(f"{candidate} {text}", f"%Y {time_format}")))
        return min(times, key=lambda milliseconds: abs(milliseconds - near_day * DAY), default=NO_TIME)

    def _from_moment(self, moment: datetime, zone_name: str | None = None) -> int:
        """Converts a datetime, in its own zone, or else in `zone_name`, or else in the source's."""
        zone = moment.tzinfo or (zone_named(zone_name, moment, self._zone) if zone_name else self._zone)
        if zone is None:
            return UNCLEAR_ZONE
        return max((moment.replace(tzinfo=zone) - _EPOCH) // _MILLISECOND, NO_TIME)


def _milliseconds_since(epoch: datetime, moments: list[datetime]) -> Times:
    """Converts datetimes in bulk. It uses `map`, since a loop in Python is markedly slower here."""
    seconds = map(timedelta.total_seconds, map(sub, moments, repeat(epoch)))
    microseconds = np.rint(np.fromiter(seconds, np.float64, len(moments)) * 1e6)
    return microseconds.astype(np.int64) // 1000


def _syslog_format(text: str) -> str | None:
    """Returns the format of strptime that fits a time as syslog writes it, or None for any other text."""
    if (match := _SYSLOG.fullmatch(text)) is None:
        return None
    year, fraction, late_year, zone = match.groups()
    day = "%b %d %Y" if year else "%b %d"
    time_of_day = "%H:%M:%S.%f" if fraction else "%H:%M:%S"
    return f"{day} {time_of_day}{' %Y' if late_year else ''}{' %Z' if zone else ''}"


def _strptime(text: str, time_format: str) -> tuple[datetime, str | None]:
    """Parses a time, and also returns the text that stands for %Z, if the format has that.

    Names of months are English, since Python leaves LC_TIME alone.
    """
    marked = re.sub("%.", lambda code: _ZONE_PLACEHOLDER if code[0] == "%Z" else code[0], time_format)
    if marked == time_format:
        return datetime.strptime(text, time_format), None
    for zone in reversed(list(_POSSIBLE_ZONE.finditer(text))):
        with suppress(ValueError):
            return datetime.strptime(
                text[: zone.start()] + _ZONE_PLACEHOLDER + text[zone.end() :], marked
            ), zone[0]
    raise ValueError


def _from_number(number: int | Decimal) -> int:
    """Converts a number of seconds, milliseconds, microseconds or nanoseconds, as its size tells."""
    if not 0 <= number < _NANOSECONDS_END:
        return NO_TIME
    if number < _SECONDS_END:
        return int(number * 1000)
    if number < _MILLISECONDS_END:
        return int(number)
    return int(number) // (1000 if number < _MICROSECONDS_END else 10**6)


def _from_integers(numbers: Times) -> Times:
    """Does what `_from_number` does, for a whole array."""
    if numbers.min() >= _SECONDS_END and numbers.max() < _MILLISECONDS_END:
        return numbers
    ranges = [numbers < end for end in (0, _SECONDS_END, _MILLISECONDS_END, _MICROSECONDS_END)]
    return np.select(ranges, [NO_TIME, numbers * 1000, numbers, numbers // 1000], numbers // 10**6)


def zone_named(name: str, local: datetime, source_zone: tzinfo) -> tzinfo | None:
    """Returns the zone that a name, offset or abbreviation means at the `local` time.

    Returns None if it is unknown or has several meanings. If the source's zone uses the abbreviation, that
    meaning wins.
    """
    if "/" in name:
        return ZoneInfo(name) if name in _zone_names() else None
    name = name.upper()
    if offset := _OFFSET.fullmatch(name):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    for moment in (local, local.replace(fold=1), datetime(local.year, 1, 15), datetime(local.year, 7, 15)):
        if (source_zone.tzname(moment) or "").upper() == name:
            return timezone(source_zone.utcoffset(moment) or timedelta())
    if name in _LOCAL_HOURS and source_zone.utcoffset(local) == timedelta(hours=_LOCAL_HOURS[name]):
        return source_zone
    return _ABBREVIATIONS.get(name)


@cache
def _zone_names() -> set[str]:
    return available_timezones()
