"""Who may see the page, and what a page cannot do to the server."""

import json
import re
import socket
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from csma_core.errors import InputError
from csmanet.viewer.server import PAGE_FOLDER, Viewer
from tests.support.commands import until
from tests.support.viewer import TWO, client, finished, serving, socket_to


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    with serving(finished(TWO | {"rounds": 2000}, tmp_path_factory.mktemp("x") / "run")) as viewer:
        yield viewer


def get(viewer, path, **headers):
    connection = HTTPConnection(urlsplit(viewer.url).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        response.body = response.read()
    connection.close()
    return response


def test_it_listens_on_loopback_under_a_long_fresh_secret(viewer, tmp_path):
    assert viewer._socket.getsockname()[0] == "127.0.0.1"
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", viewer.url)
    with serving(tmp_path) as other:
        assert other.secret != viewer.secret
    assert all(viewer.secret.encode() not in path.read_bytes() for path in viewer.folder.iterdir())


def test_the_page_and_its_files_need_the_secret(viewer):
    secret = viewer.secret
    for name in viewer.files:
        assert get(viewer, f"/{secret}{name}").status == 200
        for wrong in ("", f"/{secret[:-1]}", f"/{secret}x", "/%ff%00"):
            refusal = get(viewer, wrong + name)
            assert refusal.status == 403 and secret.encode() not in refusal.body
    assert get(viewer, f"/{secret}").getheader("Location") == f"/{secret}/"
    for name in ("run.json", "../server.py", "%2e%2e%2fserver.py"):
        assert get(viewer, f"/{secret}/{name}").status == 404


def test_the_socket_needs_the_secret(viewer):
    for wrong in ("", viewer.secret[:-1]):
        with pytest.raises(InvalidStatus, match="403"):
            socket_to(viewer.url.replace(viewer.secret, wrong))


def test_other_origins_and_host_names_are_refused_even_with_the_secret(viewer):
    own, path = f"http://{urlsplit(viewer.url).netloc}", f"/{viewer.secret}/"
    for origin in ("http://site.invalid", "http://127.0.0.1:1", "null", f"{own}.site.invalid"):
        assert get(viewer, path, Origin=origin).status == 403
        with pytest.raises(InvalidStatus, match="403"):
            socket_to(viewer.url, origin=origin)
    socket_to(viewer.url, origin=own).close()
    assert get(viewer, path, Host="site.invalid", Origin="http://site.invalid").status == 403
    assert get(viewer, path, Host="localhost:9000").status == 200  # the near end of a tunnel


def test_the_browsers_ticket_works_once(viewer):
    path = urlsplit(viewer.ticket_url).path
    assert get(viewer, path).getheader("Location") == f"/{viewer.secret}/"
    assert get(viewer, path).status == 403


def test_the_page_may_load_nothing_from_elsewhere_and_sets_no_markup(viewer):
    policy = get(viewer, f"/{viewer.secret}/").getheader("Content-Security-Policy")
    assert "default-src 'none'; script-src 'self';" in policy and "http" not in policy
    for file in PAGE_FOLDER.iterdir():
        assert not re.search(r"https?://|innerHTML|insertAdjacentHTML", file.read_text()), file


@pytest.mark.parametrize(
    "message",
    ["", "[]", '{"type": "view", "first": "x"}', '{"type": "form"}', b"\xff", "x" * 2**17],
    ids=range(6),
)
def test_a_bad_message_ends_only_its_own_socket(viewer, message):
    with client(viewer.url) as page, socket_to(viewer.url) as other:
        with pytest.raises(ConnectionClosed):
            other.send(message)
            other.recv(60)
        assert page.frame()["round"] == 2000


def stall(viewer, page):
    """Ask for frames until the server's stream to its only page is stuck, and give that stream."""
    (served,) = until(lambda: list(viewer.pages))
    stream = served.ws_connection.stream
    stream.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1024)
    for _ in range(200):
        page.send(json.dumps({"type": "view"}))
    until(stream.writing)
    return stream


def test_a_page_that_reads_nothing_holds_nobody_up_and_nothing_piles_up(viewer):
    until(lambda: not viewer.pages)
    with socket.socket() as raw:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        raw.connect(("127.0.0.1", urlsplit(viewer.url).port))
        with socket_to(viewer.url, sock=raw, max_queue=1, close_timeout=0) as stalled:
            stream = stall(viewer, stalled)
            with client(viewer.url) as page:
                sizes = [len(json.dumps(page.frame())) for _ in range(5)]
            assert len(stream._write_buffer) < 3 * max(sizes)
            raw.shutdown(socket.SHUT_RDWR)


def test_ending_the_server_while_it_writes_to_a_stalled_page_logs_no_error(viewer, caplog):
    with socket.socket() as raw, ExitStack() as after_the_server:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        with serving(viewer.folder) as own:
            raw.connect(("127.0.0.1", urlsplit(own.url).port))
            page = socket_to(own.url, sock=raw, max_queue=1, close_timeout=0)
            stalled = after_the_server.enter_context(page)
            stall(own, stalled)
        with suppress(OSError):  # The server may have reset the connection.
            raw.shutdown(socket.SHUT_RDWR)
    assert not [record for record in caplog.records if not record.name.startswith("websockets")]


def test_a_port_in_use_is_explained(viewer):
    port = urlsplit(viewer.url).port
    with pytest.raises(InputError, match=f"--port {port}: Address already in use. Leave it out"):
        Viewer(viewer.folder, port)
