"""FRED downloads, against a loopback server that the tests start."""

import os
import socket
import threading
import time
from contextlib import suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.storage import fred as module
from seasonal_autogp.storage.fred import fred

GOOD = b"observation_date,DEMO\n2025-09-01,1.5\n2025-10-01,\n2025-11-01,.\n2025-12-01,4\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(self.path)
        self.server.agent = self.headers["User-Agent"]
        reply = self.server.replies.pop(0)
        if reply == "silent":
            time.sleep(0.5)
            return
        self.send_response(reply if isinstance(reply, int) else 200)
        if reply == "cut":
            self.send_header("Content-Length", len(GOOD) + 10)
        self.end_headers()
        with suppress(OSError):
            if reply == "trickle":
                for byte in GOOD:
                    self.wfile.write(bytes([byte]))
                    time.sleep(0.05)
            else:
                self.wfile.write(reply if isinstance(reply, bytes) else GOOD)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.replies = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SEASONAL_AUTOGP_FRED_URL", f"http://127.0.0.1:{server.server_port}/graph.csv")
        monkeypatch.setenv("SEASONAL_AUTOGP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("SEASONAL_AUTOGP_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(module, "_FIRST_PAUSE", 0.001)
        yield server
        server.shutdown()


@pytest.mark.parametrize("header", [b"observation_date", b"DATE"])
def test_a_download(server, header):
    server.replies = [GOOD.replace(b"observation_date", header)] * 2
    for y in (fred("demo"), fred("DEMO")):
        np.testing.assert_array_equal(y, [1.5, np.nan, np.nan, 4])
        assert (y.name, str(y.index[1].date())) == ("DEMO", "2025-10-01")
    assert server.seen == ["/graph.csv?id=DEMO"] * 2
    assert server.agent.startswith("Python-urllib/")


def test_a_release_is_seen_at_once_and_a_copy_is_never_used_in_silence(server, tmp_path):
    server.replies = [GOOD, GOOD + b"2026-01-01,5\n", 503]
    assert [fred("DEMO").iloc[-1] for _ in range(2)] == [4, 5]
    saved = datetime(2026, 2, 6, 8, 31).timestamp()
    os.utime(tmp_path / "cache" / "fred" / "DEMO.csv", (saved, saved))
    with pytest.warns(UserWarning, match="saved on 2026-02-06 08:31, which ends at 2026-01-01.*status 503"):
        assert fred("DEMO", retries=0).iloc[-1] == 5


def test_a_damaged_cache_is_replaced(server, tmp_path):
    server.replies = [GOOD, GOOD]
    fred("DEMO")
    (copy := tmp_path / "cache" / "fred" / "DEMO.csv").write_text("damaged")
    assert len(fred("DEMO")) == 4 and copy.read_bytes() == GOOD


def test_own_folder_comes_first_and_refresh_skips_it(server, tmp_path):
    server.replies = [GOOD, GOOD.replace(b"1.5", b"2.5")]
    fred("DEMO")
    (tmp_path / "DEMO.csv").write_bytes(GOOD.replace(b"1.5", b"9"))
    assert fred("DEMO").iloc[0] == 9
    assert fred("DEMO", refresh=True).iloc[0] == 2.5


@pytest.mark.parametrize("trouble", [429, 503, "cut"])
def test_passing_trouble_is_retried(server, trouble):
    server.replies = [trouble, trouble, GOOD]
    assert len(fred("DEMO")) == 4
    assert len(server.seen) == 3


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([404], "no series with this id"),
        ([403], "refused"),
        ([500] * 3, "3 attempt.*status 500"),
        ([b"<!DOCTYPE html><p>Sorry"], "DOCTYPE"),
        ([GOOD.replace(b"DEMO", b"OTHER")], "not FRED's table"),
        ([GOOD + b"2026-01"], "line 6"),
        ([b"DATE,DEMO\n"], "no observations"),
    ],
)
def test_a_failed_refresh_keeps_the_cache(server, replies, message):
    server.replies = [GOOD, *replies, *replies]
    fred("DEMO")
    with pytest.raises(InputError, match=message):
        fred("DEMO", refresh=True)
    assert len(server.seen) == 1 + len(replies)
    with pytest.warns(UserWarning, match=f"out of date.*{message}"):
        assert fred("DEMO").iloc[-1] == 4


@pytest.mark.parametrize("reply", ["silent", "trickle"])
def test_time_out(server, reply):
    server.replies = [reply]
    with pytest.raises(InputError, match="timed out"):
        fred("DEMO", timeout=0.15, retries=0)


def test_offline_says_which_file_to_put_where(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="SEASONAL_AUTOGP_DATA") as caught:
            fred("DEMO", url=f"http://127.0.0.1:{closed.getsockname()[1]}/")
    assert str(tmp_path / "cache" / "fred" / "DEMO.csv") in str(caught.value)


@pytest.mark.parametrize("name", ["", "../DEMO", "A,B", "A&b=c", None])
def test_bad_ids_make_no_request(server, name):
    with pytest.raises(InputError, match="not a FRED id"):
        fred(name)
    assert server.seen == []


def test_an_unwritable_cache_does_not_lose_the_download(server, tmp_path):
    server.replies = [GOOD]
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.warns(UserWarning, match="not cached"):
        assert len(fred("DEMO")) == 4
