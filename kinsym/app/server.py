"""The HTTP server. A request reaches a handler only from loopback, with our Host, no other Origin, and the secret.

The secret is the first part of every path, so no cookie is needed, which other servers on this computer would be sent.
"""

from __future__ import annotations

import contextlib
import hmac
import importlib.util
import os
import secrets
from pathlib import Path
from typing import IO, Any

from tornado import httpserver, httputil, iostream, netutil, web, websocket

from kinsym.app.processes import Unanswered
from kinsym.app.session import Session
from kinsym.base.errors import KinsymError, OptionError
from kinsym.data.read import files
from kinsym.language import limits

LOOPBACK = "127.0.0.1"
_MOST_MESSAGE_BYTES = 2 * limits.FILE_BYTES
_CHUNK_BYTES = 2**20
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")
_NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# Bokeh makes style elements. No string can become markup or a script, and nothing can be fetched from elsewhere.
_FOR_THE_PAGE = (
    f"{_NOTHING}; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; connect-src 'self'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_FOR_A_REPORT = f"{_NOTHING}; sandbox; style-src 'unsafe-inline'; img-src data:"
_HEADERS = {
    "Content-Security-Policy": _FOR_THE_PAGE,
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Server(web.Application):
    def __init__(self, session: Session, port: int = 0) -> None:
        try:
            sockets = netutil.bind_sockets(port, LOOPBACK)
        except OSError as error:
            raise OptionError(f"Cannot use port {port}: {error.strerror}. Choose another, or leave it out.") from None
        self.session = session
        self.files = _files_served()
        self.sockets: set[_Socket] = set()
        port = sockets[0].getsockname()[1]
        self._host = LOOPBACK if port == 80 else f"{LOOPBACK}:{port}"
        self._secret = secrets.token_hex(20)
        self._ticket: str | None = None
        self.address = f"http://{self._host}/{self._secret}/"
        routes = {
            "socket": _Socket,
            "upload": _Upload,
            r"report/(\d{1,6})": _Report,
            "saved/(.*)": _Saved,
            "(.*)": _File,
        }
        super().__init__(
            [(rf"/\w+/{path}", handler) for path, handler in routes.items()],
            websocket_max_message_size=_MOST_MESSAGE_BYTES,
            default_handler_class=_Refusal,
            log_function=lambda handler: None,  # it would print the secret
        )
        self._listener = httpserver.HTTPServer(self, max_body_size=1)
        self._listener.add_sockets(sockets)

    def one_time_address(self) -> str:
        """For starting a browser, whose command line every user of this computer can read."""
        self._ticket = secrets.token_hex(20)
        return f"http://{self._host}/{self._ticket}"

    async def close(self) -> None:
        self._listener.stop()
        for socket in list(self.sockets):
            socket.close()
        await self._listener.close_all_connections()

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        """Called once the headers have come, and before any of the body is read."""
        first = request.path.split("/")[1] if request.path.startswith("/") else ""
        if self._is_from_our_page(request):
            if _is_same(first, self._secret):
                return super().find_handler(request, **kwargs)
            if self._ticket and _is_same(first, self._ticket):
                self._ticket = None
                return self.get_handler_delegate(
                    request, web.RedirectHandler, {"url": self.address, "permanent": False}
                )
        return self.get_handler_delegate(request, _Refusal)

    def _is_from_our_page(self, request: httputil.HTTPServerRequest) -> bool:
        origins = request.headers.get_list("Origin")
        only_reads = request.method == "GET" and "Upgrade" not in request.headers  # a browser then sends no Origin
        return request.headers.get_list("Host") == [self._host] and (
            origins == [f"http://{self._host}"] or (only_reads and not origins)
        )


def _is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _files_served() -> dict[str, Path]:
    """A request chooses among these by name, and so never builds a path."""
    found = {path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES}
    bokeh = importlib.util.find_spec("bokeh")  # which is not imported, as only its scripts are used
    assert bokeh and bokeh.origin
    scripts = Path(bokeh.origin).parent / "server" / "static" / "js"
    return found | {name: scripts / name for name in _BOKEH_SCRIPTS} | {"": found["index.html"]}


class _Handler(web.RequestHandler):
    application: Server

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.finish(why)


@web.stream_request_body
class _Refusal(_Handler):
    def prepare(self) -> None:
        self.refuse(403, "Use the whole address that kinsym app printed.")

    def data_received(self, chunk: bytes) -> None:
        pass


class _File(_Handler):
    def get(self, name: str) -> None:
        if path := self.application.files.get(name):
            self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
            self.finish(path.read_bytes())
        else:
            self.refuse(404, "There is no such page.")

    def compute_etag(self) -> None:
        return None


class _Report(_Handler):
    async def get(self, number: str) -> None:
        try:
            page = await self.application.session.fits.report(int(number))
        except KinsymError as error:
            self.refuse(409, str(error))
        except Unanswered as why:
            self.refuse(409, why.question["message"] if why.question else "It was cancelled.")
        else:
            self.set_header("Content-Type", "text/html; charset=utf-8")
            self.set_header("Content-Security-Policy", _FOR_A_REPORT)
            self.finish(page)


class _Saved(_Handler):
    async def get(self, name: str) -> None:
        if not (path := self.application.session.fits.archives.get(name)):
            return self.refuse(404, "Nothing was saved under that name.")
        self.set_header("Content-Type", "application/zip")
        self.set_header("Content-Disposition", f'attachment; filename="{path.name}"')
        with open(path, "rb") as file, contextlib.suppress(iostream.StreamClosedError):
            while chunk := file.read(_CHUNK_BYTES):
                self.write(chunk)
                await self.flush()


@web.stream_request_body
class _Upload(_Handler):
    """The body is one file, which goes to the disk as it comes."""

    SUPPORTED_METHODS = ("PUT",)  # type: ignore[assignment]
    _file: IO[bytes] | None = None

    def prepare(self) -> None:
        store = self.application.session.store
        self._name = self.get_query_argument("name", "data")
        stated = self.request.headers.get("Content-Length", "")
        if not (stated.isascii() and stated.isdecimal() and len(stated) < 20):
            return self.refuse(411, "The file's size must be stated.")
        try:
            store.check_room(self._name, int(stated))
        except KinsymError as error:
            return self.refuse(413, str(error))
        self.request.connection.set_max_body_size(min(int(stated), files.MOST_BYTES))  # type: ignore[union-attr]
        self._file = store.begin()

    def data_received(self, chunk: bytes) -> None:
        if self._file:
            self._file.write(chunk)

    def put(self) -> None:
        assert self._file
        self._file.close()
        try:
            self.finish(self.application.session.store.keep(self._name, self._file.name))
        except KinsymError as error:
            self.refuse(413, str(error))

    def on_finish(self) -> None:
        if self._file:
            self._file.close()
            with contextlib.suppress(FileNotFoundError):
                os.remove(self._file.name)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()


class _Socket(websocket.WebSocketHandler):
    application: Server

    def open(self, *arguments: str, **more: str) -> None:
        self.set_nodelay(True)
        self.application.sockets.add(self)
        self.application.session.welcome(self._send)

    def on_message(self, message: str | bytes) -> None:
        self.application.session.receive(message)

    def on_close(self) -> None:
        self.application.sockets.discard(self)
        self.application.session.pages.discard(self._send)

    def _send(self, message: str) -> None:
        with contextlib.suppress(websocket.WebSocketClosedError):
            self.write_message(message).add_done_callback(lambda sent: sent.cancelled() or sent.exception())
