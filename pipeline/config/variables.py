"""Fills in the environment variables that a config names as `${NAME}` or `${NAME:-default}`."""

import os
import re

# Anything that looks like a variable. With a second $ in front, it stands for its own text.
REFERENCE = re.compile(r"\$?\$\{[^{}\n]*\}")
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-(.*))?\}")


def fill_variables(text: str) -> str:
    """Replaces each variable with its value. Raises ValueError for one that is malformed or not set."""
    return REFERENCE.sub(lambda match: _value_of(match[0]), text)


def _value_of(reference: str) -> str:
    if reference.startswith("$$"):
        return reference[1:]
    match = _VARIABLE.fullmatch(reference)
    if match is None:
        raise ValueError("write a variable as ${NAME} or ${NAME:-default}, a literal as $${")
    name, default = match.groups()
    value = os.environ.get(name)
    if default is not None:
        return value or default
    if value is None:
        raise ValueError(f"the variable {name} is not set; set it, or write ${{{name}:-default}}")
    return value
