"""The HTTP listener, and who may read what from it.

Each connection has a thread, so a slow client holds up only itself.
"""

import hmac
import logging
import re
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from pipeline.config.service import MetricsConfig
from pipeline.config.units import Address
from pipeline.core.errors import SketchpipeError
from pipeline.exporter.publication import Reply
from pipeline.service.http.tls import Tls

log = logging.getLogger(__name__)

# Past this the oldest connection is dropped, so idle ones cannot use up the descriptors that Kafka needs.
MAX_CONNECTIONS = 128
_ACCEPTS_GZIP = re.compile(r"(^|,)\s*gzip\s*(?!\s*;\s*q=0(\.0*)?\s*(,|$))(;|,|$)", re.IGNORECASE)
_BASE_HEADERS = {"Cache-Control": "no-store", "Vary": "Accept-Encoding", "X-Content-Type-Options": "nosniff"}
_SCHEME_AND_HOST = re.compile(r"https?://[^/]*", re.IGNORECASE)

# Anyone may read these, which hold no data: a kubelet has no certificate, and a browser sends no token.
_OPEN_PATHS = ("/", "/-/healthy", "/-/ready")


def _path_of(target: str) -> str:
    """Returns the path of a request's target.

    A proxy may send the whole URL (RFC 9112, section 3.2.2). Its host is ignored, like the Host header.
    """
    path = target.partition("?")[0]
    absolute = _SCHEME_AND_HOST.match(path)
    return (path[absolute.end() :] or "/") if absolute else path


class _Handler(BaseHTTPRequestHandler):
    """Answers the GET and HEAD requests of one connection."""

    server: "Server"
    timeout = 30
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self.wfile.write(self._send_head().body)

    def do_HEAD(self) -> None:
        self._send_head()

    def _send_head(self) -> Reply:
        """Sends the status and the headers, and returns the reply for the sake of its body."""
        reply = self._reply(_path_of(self.path))
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        for name, value in {**_BASE_HEADERS, **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        return reply

    def _reply(self, path: str) -> Reply:
        authorization = self.headers.get("Authorization", "")
        if refused := check_access(self.server.config, path, self.connection, authorization):
            return refused
        try:
            accepts_gzip = bool(_ACCEPTS_GZIP.search(self.headers.get("Accept-Encoding", "")))
            return self.server.routes(path, accepts_gzip)
        except Exception:
            log.exception("could not answer %s; this is a bug in Sketchpipe", path)
            return Reply(HTTPStatus.INTERNAL_SERVER_ERROR, b"failed; see the service's log\n")

    def version_string(self) -> str:
        return "sketchpipe"

    def log_message(self, format: str, *args: Any) -> None:
        """Does nothing, so that requests are not logged."""


class Server(ThreadingTCPServer):
    """The HTTP listener.

    It binds its port and reads its certificate when it is made, so that faults are found before any work.
    """

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS
    # Takes a path, and whether the client accepts gzip. Set it before `run`.
    routes: Callable[[str, bool], Reply]

    def __init__(self, config: MetricsConfig) -> None:
        self.config = config
        self._tls = Tls(config.tls) if config.tls else None
        self._connections: list[socket.socket] = []
        self._connections_lock = threading.Lock()
        listen = config.listen
        self.address_family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        try:
            super().__init__(listen, _Handler)
        except OSError as error:
            raise SketchpipeError(
                f"cannot listen on {listen}: {error.strerror}. Choose another with --listen or metrics.listen"
            ) from None
        self.url = f"{'https' if self._tls else 'http'}://{Address(listen.host, self.server_address[1])}"

    def run(self, stop: threading.Event) -> None:
        """Serves requests until `stop` is set, and then closes the port."""
        self.timeout = 0.25
        with self:
            while not stop.is_set():
                self.handle_request()

    def get_request(self) -> tuple[socket.socket, Any]:
        """Accepts a connection, and drops the oldest if there are more than `MAX_CONNECTIONS`."""
        connection, address = self.socket.accept()
        if self._tls:
            connection = self._tls.wrap(connection)
        with self._connections_lock:
            self._connections.append(connection)
            if len(self._connections) > MAX_CONNECTIONS:
                with suppress(OSError):
                    # Shut down the plain socket, since only the connection's thread may touch its TLS state.
                    socket.socket.shutdown(self._connections.pop(0), socket.SHUT_RDWR)
        return connection, address

    def shutdown_request(self, request: Any) -> None:
        with self._connections_lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if isinstance(error := sys.exception(), OSError):
            log.debug("dropped the connection from %s: %s", client_address[0], error)
        else:
            log.exception("a request failed; this is a bug in Sketchpipe")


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
