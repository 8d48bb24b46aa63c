"""Converts one decoded value to an item: the text that sketches count."""

from datetime import date, datetime, time
from decimal import Decimal
from math import isfinite

from pipeline.core.limits import MAX_EXPONENT, MAX_ITEM_CHARACTERS
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import number_text

NO_ITEM = Unusable("no_item", "is null or absent")
TOO_LONG = Unusable("item_too_long", f"is longer than {MAX_ITEM_CHARACTERS:,} characters")
_NOT_SCALAR = Unusable("not_scalar", "is an object or an array; name a part of it, as in a.b or a[]")
_NOT_FINITE = Unusable("not_finite", "is NaN or infinite")
_TOO_MANY_ZEROS = Unusable("item_too_long", f"has an exponent beyond {MAX_EXPONENT:,}")


def item_text(value: object) -> str | Unusable:
    """Returns the value's item, or the reason why it has none.

    Equal values give one item in any format: 42, 42.0 and "42" are all "42". A text is never changed, and the
    caller checks its length.
    """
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
        precision = "milliseconds" if value.microsecond and value.microsecond % 1000 == 0 else "auto"
        return value.isoformat(timespec=precision).replace("+00:00", "Z")
    return value.isoformat() if isinstance(value, date) else _NOT_SCALAR


def _decimal_text(number: Decimal) -> str | Unusable:
    """Writes a decimal out in digits, unless its exponent would turn a short number into a long item."""
    if abs(number.adjusted()) > MAX_ITEM_CHARACTERS:
        return TOO_LONG
    zeros = max(int(number.as_tuple().exponent), -number.adjusted())
    return number_text(number) if zeros <= MAX_EXPONENT else _TOO_MANY_ZEROS
