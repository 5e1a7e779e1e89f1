"""The web server of the live view. It listens on loopback, under a secret path.

A page asks for each frame once it has drawn the last. So a slow or stalled one gets fewer frames,
and nothing piles up for it.
"""

import asyncio
import hmac
import secrets
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
from tornado.httpserver import HTTPServer
from tornado.log import app_log
from tornado.web import Application, HTTPError, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from csma_core.errors import CsmanetError, InputError
from csma_core.run_folder.control import steer
from csma_core.run_folder.records import STATE_FILE
from csmanet.viewer.follower import Follower
from csmanet.viewer.forms import Form, field_of, request_of
from csmanet.viewer.frames.frame import Frames, View

PAGE_FOLDER = Path(__file__).with_name("page")
_LOOPBACK, _LOOPBACK_NAMES = "127.0.0.1", ("127.0.0.1", "localhost", "::1")
_REFRESH_SECONDS = 0.25
_LONGEST_MESSAGE = 2**16
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Bokeh styles its elements as it makes them.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_MESSAGE: msgspec.json.Decoder[View | Form] = msgspec.json.Decoder(View | Form)


class Viewer:
    """Serves the page of one run folder, which may yet be empty, at `url`.

    `ticket_url` leads there once. It is for the command line of a browser, which other users of
    the machine can read.
    """

    def __init__(self, folder: Path, port: int = 0) -> None:
        self.folder = folder
        self.frames: Frames | None = None
        self.pages: set[_PageSocket] = set()
        self.was_seen = False
        self.files = _page_files()
        self.secret = secrets.token_urlsafe(24)
        self.ticket: str | None = secrets.token_urlsafe(24)
        try:
            self._socket = socket.create_server((_LOOPBACK, port))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise InputError(f"--port {port}: {cause}. Leave it out, to get a free one") from None
        self._socket.setblocking(False)
        origin = f"http://{_LOOPBACK}:{self._socket.getsockname()[1]}"
        self.url, self.ticket_url = f"{origin}/{self.secret}/", f"{origin}/{self.ticket}/"

    async def serve(self, until: Callable[[], bool] = lambda: False) -> None:
        """Follow the run and answer pages, until that condition holds."""
        routes: Any = [
            (r"/([^/]*)/socket", _PageSocket, {"viewer": self}),
            (r"/([^/]*)(.*)", _PageFile, {"viewer": self}),
        ]
        # An address holds the secret, so none is logged.
        application = Application(
            routes, log_function=lambda handler: None, websocket_max_message_size=_LONGEST_MESSAGE
        )
        server = HTTPServer(application, max_body_size=_LONGEST_MESSAGE, idle_connection_timeout=60)
        server.add_socket(self._socket)
        try:
            while not until():
                self._refresh()
                is_behind = self.frames is not None and self.frames.run.is_behind
                await asyncio.sleep(0.01 if is_behind else _REFRESH_SECONDS)
        finally:
            server.stop()
            for page in list(self.pages):
                page.hang_up()

    def follow(self) -> None:
        """Start to read the run. `serve` does so by itself, once there is one."""
        self.frames = Frames(Follower(self.folder))

    def _refresh(self) -> None:
        if self.frames is None and (self.folder / STATE_FILE).exists():
            self.follow()
        if self.frames is None:
            return
        self.frames.refresh()
        if self.frames.is_final:
            for page in self.pages:
                page.send_final_frame()


def _page_files() -> dict[str, Path]:
    """All that is served. The charts are drawn by BokehJS, as the package bokeh ships it."""
    bokeh = find_spec("bokeh")
    assert bokeh and bokeh.origin
    scripts = Path(bokeh.origin).parent / "server" / "static" / "js"
    files = [*PAGE_FOLDER.iterdir(), scripts / "bokeh.min.js", scripts / "bokeh-api.min.js"]
    return {f"/{path.name}": path for path in files if path.suffix in _TYPES} | {
        "/": PAGE_FOLDER / "index.html"
    }


def _is_same(given: str, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(given.encode(), secret.encode())


class _Guarded(RequestHandler):
    """Refuses a request without the secret, from another origin, or under a foreign host name."""

    def initialize(self, viewer: Viewer) -> None:
        self.viewer = viewer

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")

    def decode_argument(self, value: bytes, name: str | None = None) -> str:
        return value.decode(errors="replace")

    def prepare(self) -> None:
        viewer, request = self.viewer, self.request
        own_origin = f"http://{request.host}"
        try:
            is_local = urlsplit(own_origin).hostname in _LOOPBACK_NAMES
        except ValueError:
            is_local = False
        if not is_local or request.headers.get("Origin", own_origin) != own_origin:
            raise HTTPError(403)
        if _is_same(self.path_args[0], viewer.ticket):
            viewer.ticket = None
            self.redirect(f"/{viewer.secret}/")
        elif not _is_same(self.path_args[0], viewer.secret):
            raise HTTPError(403)

    def log_exception(self, typ: Any, value: BaseException | None, tb: Any) -> None:
        """Leave out the address, which holds the secret, and work that Ctrl-C has cancelled."""
        if not isinstance(value, asyncio.CancelledError | HTTPError):
            app_log.error("The live view failed to answer a page", exc_info=value)

    def write_error(self, status_code: int, **details: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{status_code}: open the whole address that csmanet printed.\n")


class _PageFile(_Guarded):
    """The page, its style and its scripts."""

    def get(self, secret: str, name: str) -> None:
        if not name:
            return self.redirect(f"/{self.viewer.secret}/")
        if (path := self.viewer.files.get(name)) is None:
            raise HTTPError(404)
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        return self.write(path.read_bytes())


class _PageSocket(_Guarded, WebSocketHandler):
    """One open page. It sends a `View` and gets a frame, or a `Form` and gets a reply."""

    def open(self, *path: str, **named: str) -> None:
        self.viewer.pages.add(self)
        self.viewer.was_seen = True
        self.has_final_frame = False
        self._view: View | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_steering = asyncio.Lock()

    def on_close(self) -> None:
        self.viewer.pages.discard(self)

    async def on_message(self, message: str | bytes) -> None:
        """No further message is read until this returns, which waits for the page to read."""
        try:
            asked = _MESSAGE.decode(message)
        except (ValueError, msgspec.DecodeError):
            return self.close(1003, "not a message of the live view")
        if isinstance(asked, View):
            self._view = asked
            return await self._send_frame(asked)
        await self._is_steering.acquire()
        return self._start(self._answer(asked))

    def hang_up(self) -> None:
        """Say goodbye, but do not wait for a stalled page to read it."""
        stream = self.ws_connection and self.ws_connection.stream
        self.close()
        if stream and stream.writing():
            stream.close()

    def send_final_frame(self) -> None:
        """A page in a hidden tab asks for nothing, but is still told how the run ended."""
        if self._view and not self.has_final_frame:
            view, self._view = self._view, None
            self._start(self._send_frame(view))

    def _start(self, work: Any) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _send_frame(self, view: View) -> None:
        frames = self.viewer.frames
        if frames is None or (view.version == frames.version and not frames.is_final):
            return await self._send({"type": "unchanged"})
        began = time.thread_time()
        frame = frames.frame(view)
        await self._send(frame | {"cost": time.thread_time() - began})
        self.has_final_frame = frame["final"]
        return None

    async def _answer(self, form: Form) -> None:
        reply: dict[str, Any] = {"type": "reply", "id": form.id, "done": True}
        try:
            if self.viewer.frames is None:
                raise InputError("the run has not started yet")
            request = request_of(form, self.viewer.frames.run.scenario)
            reply["text"] = await _in_a_thread(lambda: steer(self.viewer.folder, request))
        except CsmanetError as error:
            reason = str(error).removeprefix(f"{self.viewer.folder}: ")
            reply |= {"done": False, "text": reason, "field": field_of(reason, form.values)}
        finally:
            self._is_steering.release()
        await self._send(reply)

    async def _send(self, message: dict[str, Any]) -> None:
        with suppress(WebSocketClosedError):
            await self.write_message(msgspec.json.encode(message))


async def _in_a_thread(work: Callable[[], str]) -> str:
    """Unlike the event loop's own threads, this one does not hold up Ctrl-C."""
    result: Future[str] = Future()
    result.set_running_or_notify_cancel()

    def carry_out() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=carry_out, daemon=True).start()
    return await asyncio.wrap_future(result)
