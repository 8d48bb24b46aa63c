"""Makes the tests of this folder depend on the kernel being there."""

import pytest

from pipeline import kernel
from tests.conftest import unavailable


@pytest.fixture(autouse=True, scope="session")
def _needs_the_kernel():
    if not kernel.is_on:
        unavailable(f"the kernel is {kernel.status}; `make dev` builds it if Rust is installed")
