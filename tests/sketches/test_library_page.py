"""Runs the examples in docs/library.md."""

import doctest
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "library.md"


def test_the_examples_run_as_shown():
    result = doctest.testfile(
        str(PAGE), module_relative=False, encoding="utf-8", optionflags=doctest.ELLIPSIS
    )
    assert result.attempted == PAGE.read_text("utf-8").count("\n>>> ") > 0
    assert result.failed == 0
