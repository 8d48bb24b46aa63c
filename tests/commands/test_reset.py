"""The flags of `reset`. tests/faults/test_verify_and_reset.py has what it does."""

import pytest

from tests.harness.product import sketchpipe, write_config


@pytest.mark.parametrize("more", [[], ["--delete-topic"]])
def test_an_empty_name_of_a_sketch_does_not_stand_for_all(tmp_path, more):
    config = write_config(tmp_path, address="127.0.0.1:1")
    done = sketchpipe("reset", config, "--yes", "--sketch", "", *more, status=2)
    assert "--sketch is empty" in done.stderr
