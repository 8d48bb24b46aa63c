"""Who may read what."""

import hmac
import socket
import ssl
from http import HTTPStatus

from pipeline.config.service import MetricsConfig
from pipeline.exporter.reply import Reply

# These hold no data. A kubelet can show no certificate, and a browser's address bar sends no token.
_OPEN_PATHS = ("/", "/-/healthy", "/-/ready")


def refusal(config: MetricsConfig, path: str, connection: socket.socket, authorization: str) -> Reply | None:
    if path in _OPEN_PATHS:
        return None
    if config.tls and config.tls.client_ca_file and not _certified(connection):
        return Reply(HTTPStatus.FORBIDDEN, b"a client certificate is required\n")
    if config.token and not _bears(config.token, authorization):
        challenge = {"WWW-Authenticate": 'Bearer realm="sketchpipe"'}
        return Reply(HTTPStatus.UNAUTHORIZED, b"send Authorization: Bearer TOKEN\n", headers=challenge)
    return None


def _certified(connection: socket.socket) -> bool:
    """A certificate that the authority did not sign has already failed the handshake."""
    return isinstance(connection, ssl.SSLSocket) and bool(connection.getpeercert())


def _bears(token: str, authorization: str) -> bool:
    scheme, _, given = authorization.partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())
