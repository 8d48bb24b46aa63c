"""The one way in which numbers are read from text and written as items."""

import re
from decimal import Decimal

# Possessive, so that a long run of digits is read once.
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3})?")


def read_number(text: str) -> Decimal | None:
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def number_text(number: Decimal) -> str:
    """A finite number with no exponent and no trailing zeros, so that equal numbers are one item."""
    text = f"{number:f}"
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return "0" if text == "-0" else text
