"""Listening, and serving until ended."""

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from processors.errors import StagewireError

MAX_CONNECTIONS = 256
"""Beyond this many, a request is answered with 503. No route streams, so none holds a connection for long."""


@contextmanager
def listening(host: str, port: int) -> Iterator[socket.socket]:
    """Binds before any slow work, so that a port in use is reported at once."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise StagewireError(f"cannot listen on {host}:{port}: {cause}; choose another --host or --port") from error
    with listener:
        # asyncio does this only for sockets of its own. Without it, each answer waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def new_server(app: FastAPI) -> uvicorn.Server:
    logging.getLogger("uvicorn").setLevel(logging.WARNING)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # addresses hold account ids
        server_header=False,
        proxy_headers=False,
        ws="none",
        lifespan="off",
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=5,
    )
    return uvicorn.Server(config)


def serve_until_ended(app: FastAPI, listener: socket.socket) -> None:
    server = new_server(app)
    # Having stopped, uvicorn raises the signal again. That must not cut short the caller's tidying up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    server.run([listener])
