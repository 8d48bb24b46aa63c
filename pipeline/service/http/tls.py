"""Provides TLS for the HTTP listener."""

import logging
import socket
import ssl
from pathlib import Path

from pipeline.config.service import TlsConfig
from pipeline.core.errors import UsageError

log = logging.getLogger(__name__)


class Tls:
    """Wraps connections in TLS, and loads the certificate again whenever its files change.

    If the new files are unusable, it logs why and keeps the old certificate.
    """

    def __init__(self, config: TlsConfig) -> None:
        self._config = config
        self._files: dict[str, Path] = {key: path for key, path in config if path}
        self._contents = self._read_files()
        self._context = self._make_context()
        self._logged_error = ""

    def wrap(self, connection: socket.socket) -> ssl.SSLSocket:
        """Wraps an accepted connection. It never waits for the client: the first read does the handshake."""
        self._reload_if_changed()
        return self._context.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)

    def _reload_if_changed(self) -> None:
        try:
            if (contents := self._read_files()) != self._contents:
                self._context = self._make_context()
                self._contents = contents
                log.info("loaded the new TLS certificate")
            self._logged_error = ""
        except UsageError as error:
            if self._logged_error != str(error):
                self._logged_error = str(error)
                log.warning("keeping the old TLS certificate: %s", error)

    def _read_files(self) -> list[bytes]:
        contents = []
        for key, path in self._files.items():
            try:
                contents.append(path.read_bytes())
            except OSError as error:
                raise UsageError(f"metrics.tls.{key}: cannot read {path}: {error.strerror}") from None
        return contents

    def _make_context(self) -> ssl.SSLContext:
        config = self._config
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        try:
            # Without a password, OpenSSL would ask the terminal for one.
            context.load_cert_chain(config.cert_file, config.key_file, password="")
        except OSError:
            raise UsageError(
                f"metrics.tls: {config.cert_file} and {config.key_file} must be a certificate "
                "and its own key, in PEM and not encrypted"
            ) from None
        if config.client_ca_file:
            try:
                context.load_verify_locations(config.client_ca_file)
            except OSError:
                raise UsageError(
                    f"metrics.tls.client_ca_file: {config.client_ca_file} holds no certificate in PEM"
                ) from None
            # A kubelet's probe has no certificate. `check_access` demands one for every path with data.
            context.verify_mode = ssl.CERT_OPTIONAL
        return context
