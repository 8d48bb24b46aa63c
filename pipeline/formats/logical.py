"""Converts logical types: the times, decimals and UUIDs that schemas store as numbers or bytes."""

import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import partial, wraps
from typing import ParamSpec
from uuid import UUID

import numpy as np

from pipeline.formats.records import Unusable
from pipeline.formats.schemas import MAX_DIGITS

P = ParamSpec("P")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOCAL_EPOCH = _EPOCH.replace(tzinfo=None)
_TOO_MANY_DIGITS = 10**MAX_DIGITS
_OUT_OF_RANGE = Unusable("out_of_range", "is outside the range of its type in the schema")
_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
# Avro's name for each logical type of Kafka Connect and Debezium.
CONNECT_NAMES = {
    "org.apache.kafka.connect.data.Date": "date",
    "org.apache.kafka.connect.data.Time": "time-millis",
    "org.apache.kafka.connect.data.Timestamp": "timestamp-millis",
    "io.debezium.time.Date": "date",
    "io.debezium.time.Time": "time-millis",
    "io.debezium.time.MicroTime": "time-micros",
    "io.debezium.time.NanoTime": "time-nanos",
    "io.debezium.time.Timestamp": "local-timestamp-millis",
    "io.debezium.time.MicroTimestamp": "local-timestamp-micros",
    "io.debezium.time.NanoTimestamp": "local-timestamp-nanos",
}
# Debezium's decimal that is a record of `scale` and `value`.
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def _or_out_of_range(convert: Callable[P, object]) -> Callable[P, object]:
    """Makes a converter return an Unusable where it would raise.

    So a wrong value spoils its own field, and never the message, which other sketches may be reading.
    """

    @wraps(convert)
    def guarded(*arguments: P.args, **options: P.kwargs) -> object:
        try:
            return convert(*arguments, **options)
        except (ValueError, ArithmeticError):
            return _OUT_OF_RANGE

    return guarded


@_or_out_of_range
def moment(ticks: int, per_second: int, local: bool = False) -> datetime:
    """Converts ticks since the epoch to a datetime: in UTC, or with no zone if it is `local`."""
    return (_LOCAL_EPOCH if local else _EPOCH) + timedelta(0, 0, ticks * 1_000_000 // per_second)


@_or_out_of_range
def day(days: int) -> date:
    """Converts days since the epoch to a date."""
    return _EPOCH.date() + timedelta(days)


calendar_day = _or_out_of_range(date)


@_or_out_of_range
def time_of_day(ticks: int, per_second: int) -> time:
    """Converts ticks since midnight to a time."""
    seconds, microseconds = divmod(ticks * 1_000_000 // per_second, 1_000_000)
    return time(seconds // 3600, seconds // 60 % 60, seconds % 60, microseconds)


def time_type(name: str) -> Callable[[int], object] | None:
    """Returns the converter for a logical type of dates or times, by Avro's name. None for any other."""
    family, _, unit = name.rpartition("-")
    if unit in _PER_SECOND and family in ("timestamp", "local-timestamp"):
        return partial(moment, per_second=_PER_SECOND[unit], local=family != "timestamp")
    if unit in _PER_SECOND and family == "time":
        return partial(time_of_day, per_second=_PER_SECOND[unit])
    return day if name == "date" else None


@_or_out_of_range
def scaled(unscaled: bytes | int, scale: int) -> Decimal:
    """Returns `unscaled` / 10**`scale`, exactly. Bytes are a big-endian signed integer."""
    number = int.from_bytes(unscaled, signed=True) if isinstance(unscaled, bytes) else unscaled
    if abs(scale) > MAX_DIGITS or abs(number) >= _TOO_MANY_DIGITS:
        raise OverflowError
    # Through text, since arithmetic would round to the context's 28 digits.
    return Decimal(f"{number}e{-scale}")


@_or_out_of_range
def uuid_text(data: bytes) -> str:
    return str(UUID(bytes=data))


def single_precision(number: float | bytes) -> float:
    """Returns the shortest float that has these 32 bits, so that 0.1 is 0.1 again, not 0.10000000149."""
    return float(str(np.float32(struct.unpack("<f", number)[0] if isinstance(number, bytes) else number)))
