"""Builds the page at `/`: one document with no data in it, whose script polls the JSON API."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from http import HTTPStatus
from importlib.resources import files
from string import Template

from pipeline.exporter.reply import Reply


@cache
def status_page() -> Reply:
    """Returns the page, with its style and scripts inlined."""
    style = _read("page.css")
    script = "\n".join(map(_read, ("drawing.js", "sketches.js", "page.js")))
    page = Template(_read("page.html")).substitute(style=style, script=script)
    # Items are untrusted. The script shows them as text, and if it ever fails to, this lets nothing run.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    headers = {"Content-Security-Policy": policy}
    return Reply(HTTPStatus.OK, page.encode(), "text/html; charset=utf-8", headers)


def _read(name: str) -> str:
    return (files("pipeline.service.http") / "status" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """Returns the hash by which a Content-Security-Policy allows an inline script or style."""
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
