"""Serving the page on this computer alone, until the user stops it."""

import contextlib
import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvicorn

from csrecover.errors import InputError
from csrecover.web.app import Page
from csrecover.web.guard import Guard
from csrecover.web.session import Session

_LOOPBACK = "127.0.0.1"
_PATIENCE = 3  # seconds that a request may go on after Ctrl-C


class _Server(uvicorn.Server):
    page: Page

    def handle_exit(self, *arguments: Any) -> None:
        self.page.cancel_all()
        super().handle_exit(*arguments)


def serve(file: str | None, port: int, opens_browser: bool, tell: Callable[[str], None]) -> None:
    """`tell` is given the page's address, as soon as it can be opened."""
    with contextlib.ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # each must leave no file behind
            if number := getattr(signal, name, None):
                before = signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, before)
        session = Session(Path(stack.enter_context(tempfile.TemporaryDirectory("", "csrecover-"))))
        if file is not None:
            session.open(file, file)
        listener = stack.enter_context(_listening(port))
        page, token, port = Page(session), secrets.token_urlsafe(24), listener.getsockname()[1]
        stack.callback(page.close)
        config = uvicorn.Config(
            Guard(page.application(token), token, port),
            lifespan="off",
            ws="none",
            log_level="error",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_PATIENCE,
        )
        server, address = _Server(config), f"http://{_LOOPBACK}:{port}/{token}/"
        server.page = page
        tell(address)
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError:
        raise InputError(f"port {port} is in use, or not allowed; give another --port") from None
