"""Finds the members of a URL, for the step `url`. Each has its own function, since most jobs read only one.

It follows RFC 3986, except that a host must come after a scheme: in a request, //a/b is a path.
"""

import re
from collections.abc import Callable
from urllib.parse import unquote_plus

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]*+"
_ORIGIN = re.compile(rf"({_SCHEME})://[^/?#]*+")
_ORIGIN_PARTS = re.compile(
    rf"{_SCHEME}://(?:[^/?#@]*+@)*+"
    r"(?:\[(?P<ipv6>[^\]/?#]*+)\]|(?P<host>[^:/?#\[]*+))(?::(?P<port>[0-9]*+))?(?![^/?#])"
)


def _scheme(url: str) -> str | None:
    match = _ORIGIN.match(url.strip())
    return match[1].lower() if match else None


def _host(url: str) -> str | None:
    match = _ORIGIN_PARTS.match(url.strip())
    if match is None:
        return None
    return (match["host"] or match["ipv6"] or "").lower() or None


def _port(url: str) -> str | None:
    match = _ORIGIN_PARTS.match(url.strip())
    return (match["port"] or None) if match else None


def _path(url: str) -> str | None:
    path = url.strip().partition("?")[0]
    if "#" in path:
        path = path.partition("#")[0]
    if "://" in path and (origin := _ORIGIN.match(path)):
        return path[origin.end() :] or "/"
    return path or None


def _query(url: str) -> dict[str, str] | None:
    query = url.strip().partition("#")[0].partition("?")[2]
    parameters = {}
    for pair in query.split("&") if query else ():
        name, _, value = pair.partition("=")
        if "%" in pair or "+" in pair:
            name, value = (unquote_plus(part, errors="surrogateescape") for part in (name, value))
        parameters[name] = value
    return parameters or None


def _fragment(url: str) -> str | None:
    _, mark, fragment = url.strip().partition("#")
    return fragment if mark else None


MEMBERS: dict[str, Callable[[str], object]] = {
    "scheme": _scheme,
    "host": _host,
    "port": _port,
    "path": _path,
    "query": _query,
    "fragment": _fragment,
}
