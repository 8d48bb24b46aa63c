"""Decides whether a request may read a path, by its client certificate and its bearer token."""

import hmac
import socket
import ssl
from http import HTTPStatus

from pipeline.config.service import MetricsConfig
from pipeline.exporter.reply import Reply

# Anyone may read these, which hold no data: a kubelet has no certificate, and a browser sends no token.
_OPEN_PATHS = ("/", "/-/healthy", "/-/ready")


def check_access(
    config: MetricsConfig, path: str, connection: socket.socket, authorization: str
) -> Reply | None:
    """Returns the reply that refuses the request, or None if it is allowed."""
    if path in _OPEN_PATHS:
        return None
    if config.tls and config.tls.client_ca_file and not _has_client_certificate(connection):
        return Reply(HTTPStatus.FORBIDDEN, b"a client certificate is required\n")
    if config.token and not _has_token(config.token, authorization):
        challenge = {"WWW-Authenticate": 'Bearer realm="sketchpipe"'}
        return Reply(HTTPStatus.UNAUTHORIZED, b"send Authorization: Bearer TOKEN\n", headers=challenge)
    return None


def _has_client_certificate(connection: socket.socket) -> bool:
    """Whether the client showed a certificate. One that the authority did not sign fails the handshake."""
    return isinstance(connection, ssl.SSLSocket) and bool(connection.getpeercert())


def _has_token(token: str, authorization: str) -> bool:
    scheme, _, given = authorization.partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())
