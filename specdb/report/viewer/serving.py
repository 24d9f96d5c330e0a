"""Who may ask the viewer, and the server that it runs in."""

import os
import re
import socket
import threading
import time

from flask import Flask, Response, abort, request
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from specdb.errors import SpecdbError

_LOOPBACK = "127.0.0.1"
# Any port, as an SSH tunnel may change it. Another name means that a site has pointed its own at this computer.
_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_GRACE_SECONDS = 2
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(app: Flask) -> None:
    """Other sites can make a browser ask this computer. They may link to the first page, and do nothing else."""

    @app.before_request
    def refuse_strangers() -> None:
        host = request.headers.get("Host", "")
        if not _HOST.fullmatch(host):
            abort(Response("This viewer answers only to 127.0.0.1 and localhost.\n", 403, mimetype="text/plain"))
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        foreign |= request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        if foreign and not (request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"):
            abort(Response("Other sites cannot use this viewer. Paste the address.\n", 403, mimetype="text/plain"))

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response


class _Quiet(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """A line for each click would bury the address."""


def listen(app: Flask, port: int) -> BaseWSGIServer:
    """A server on a port of the loopback interface. Port 0 is any free one."""
    if not 0 <= port < 2**16:
        raise SpecdbError(f"a port is a number from 1 to 65535, not {port}.")
    try:
        # Left to bind for itself, Werkzeug ends the process where the port is taken.
        with socket.create_server((_LOOPBACK, port)) as bound:
            return make_server(_LOOPBACK, port, app, threaded=True, request_handler=_Quiet, fd=bound.fileno())
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise SpecdbError(f"cannot listen on port {port}: {cause}. Choose another --port, or leave it out.") from error


def serve(server: BaseWSGIServer) -> None:
    """Answer until Ctrl-C, then let the last requests end: Python aborts if it exits with a thread inside DuckDB."""
    earlier = set(threading.enumerate())
    server.serve_forever()
    deadline = time.monotonic() + _GRACE_SECONDS  # a browser's idle connection never ends
    for thread in set(threading.enumerate()) - earlier:
        if "process_request" in thread.name:
            thread.join(max(deadline - time.monotonic(), 0))
