"""Loads the optional extension that `kernel/` builds. Without it, Python does the same, more slowly.

JSON payloads come in; columns, and counts and hashes of their items, go out. Use `native` only if `is_on`.
`_native.pyi` says what it offers.
"""

import os

is_on = False
if os.environ.get("SKETCHPIPE_KERNEL", "").lower() == "off":
    status = "off"
else:
    try:
        from pipeline.kernel import _native as native
    except ImportError:
        status = "absent"
    else:
        is_on, status = True, "on"

__all__ = ["is_on", "native", "status"]
