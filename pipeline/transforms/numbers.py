"""Reads numbers from text, and writes them as items, in one way for the whole pipeline."""

import re
from decimal import Decimal

# Possessive, so that a long run of digits is read once.
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3})?")


def read_number(text: str) -> Decimal | None:
    """Returns the decimal number that the whole text spells, or None."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def number_text(number: Decimal) -> str:
    """Writes a finite number with no exponent and no trailing zeros, so that equal numbers are one item."""
    text = f"{number:f}"
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return "0" if text == "-0" else text
