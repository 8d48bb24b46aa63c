"""Turns one decoded value into the text that sketches count."""

from datetime import date, datetime, time
from decimal import Decimal
from math import isfinite

from pipeline.core.limits import MAX_EXPONENT, MAX_ITEM_CHARACTERS
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import number_text

NO_ITEM = Unusable("no_item", "is null or absent")
_NOT_SCALAR = Unusable("not_scalar", "is an object or an array; name a part of it, as in a.b or a[]")
_NOT_FINITE = Unusable("not_finite", "is NaN or infinite")
TOO_LONG = Unusable("item_too_long", f"is longer than {MAX_ITEM_CHARACTERS:,} characters")
_TOO_MANY_ZEROS = Unusable("item_too_long", f"has an exponent beyond {MAX_EXPONENT:,}")


def item_text(value: object) -> str | Unusable:
    if isinstance(value, str | Unusable):
        return value
    if value is None:
        return NO_ITEM
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return number_text(Decimal(value))
    if isinstance(value, float):
        return number_text(Decimal(repr(value))) if isfinite(value) else _NOT_FINITE
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, Decimal):
        return _decimal_text(value)
    if isinstance(value, datetime | time):
        precision = "auto" if value.microsecond % 1000 or not value.microsecond else "milliseconds"
        return value.isoformat(timespec=precision).replace("+00:00", "Z")
    return value.isoformat() if isinstance(value, date) else _NOT_SCALAR


def _decimal_text(number: Decimal) -> str | Unusable:
    if abs(number.adjusted()) > MAX_ITEM_CHARACTERS:
        return TOO_LONG
    zeros = max(int(number.as_tuple().exponent), -number.adjusted())
    return number_text(number) if zeros <= MAX_EXPONENT else _TOO_MANY_ZEROS
