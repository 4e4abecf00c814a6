import base64
import http.client
import json
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, closing
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import pytest

from gappy.formats.config import Address, Http
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.web.budget import Budget
from gappy_daemon.web.server import serve_stores
from tests.support.processes import GAPPY, ROOT, Daemon, fetch, wait_for
from tests.support.site import START, await_length, open_store, send


def data(url, path):
    status, text = fetch(f"{url}api/{path}")
    assert status == 200, text
    return json.loads(text)


def floats(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


def test_stalled_viewers_hold_up_nothing_and_view_follows_the_store(site, broker):
    with Daemon(site.config(broker.url)).ready() as daemon, ExitStack() as viewers:
        address = "127.0.0.1", urlsplit(daemon.page).port
        for _ in range(60):
            viewers.enter_context(socket.create_connection(address)).sendall(b"GET /page.js HT")
        command = [*GAPPY, "view", site.store]
        view = viewers.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        viewers.callback(view.kill)
        url = view.stdout.readline().split()[1]
        assert data(url, "timeline?stream=plate")["extent"] is None
        send(broker.url, site.payloads(300))
        await_length(site.store, 300)
        for page in (url, daemon.page):
            assert sum(data(page, "timeline?stream=plate")["frames"]) == 300
        assert wait_for(lambda: data(url, "overview")[0].get("followed"))
        view.send_signal(signal.SIGINT)
        assert view.wait() == 0
        assert fetch(f"{daemon.page}healthz")[0] == 200
        assert fetch(f"{daemon.page}../config.toml")[0] == 404
        assert fetch(daemon.page, Host="elsewhere.example")[0] == 403
        with socket.create_connection(address) as poster:
            poster.sendall(b"POST / HTTP/1.1\r\n\r\n")
            assert poster.recv(12) == b"HTTP/1.1 501"


def test_a_series_has_the_stored_values_and_their_deviations(past):
    answer = data(past.url, f"series?stream=plate&point=0.5&from={START + 900}&horizon=20")
    series, reader = answer["past"], StoreReader(past.path)
    rows = (np.array(series["time"]) - START).astype(int)
    assert (answer["frames"], rows[-1], answer["future"]["time"][-1]) == (600, 1499, START + 1519)
    np.testing.assert_allclose(series["field"], past.stored.field[rows, 15], atol=1e-4)
    ratios = series["std"] / reader.std(rows)[:, 15]
    assert (ratios[-1], np.median(ratios)) == (pytest.approx(1), pytest.approx(1, abs=0.05))


def test_thinning_keeps_every_alarm(past):
    changes = StoreReader(past.path).alarm_changes()
    with mock.patch("gappy_daemon.web.archive._SLOTS", 4):
        alarms = data(past.url, f"timeline?stream=plate&from={START}&to={START + 1500}")["alarms"]
    ((name, lane),) = alarms["lanes"]
    assert (name, alarms["changes"]) == ("<b>hot", len(changes))
    assert [active for _, active in lane[::2]] == [True] * 4
    assert lane[-1] == [changes[-1]["time"], changes[-1]["active"]]


@pytest.mark.parametrize("name", ["format-1/plate", "format-2/plate"])
def test_old_stores_show_their_fields_even_where_those_are_freed(name, tmp_path):
    store = shutil.copytree(ROOT / f"tests/fixtures/{name}.zarr", tmp_path / "fleet/a%2Fb.zarr")
    stored = open_store(store).isel(time=0).load()
    for chunk in (store / "field").glob("c.*"):
        chunk.unlink()
    (tmp_path / "fleet/broken.zarr/.gappy").mkdir(parents=True)
    with serve_stores(Http("127.0.0.1:0"), [store.parent]) as url:
        frame = data(url, "frame?stream=fleet&asset=a/b&at=0&discrepancy=1&std=1")
        whole, broken = data(url, "overview")
    np.testing.assert_allclose(
        floats(frame["pixels"]["field"]), stored.field.values.flat, atol=1e-5
    )
    assert (whole["asset"], whole["stopped"], whole["followed"]) == ("a/b", True, False)
    assert "is not a gappyd store" in broken["problem"]


def test_a_store_that_is_made_anew_is_not_mixed_with_the_old_one(past, tmp_path):
    store = shutil.copytree(past.path, tmp_path / "plate.zarr")
    with serve_stores(Http("127.0.0.1:0"), [store]) as url:
        assert sum(data(url, "timeline?stream=plate")["frames"]) == 1500
        shutil.rmtree(store)
        shutil.copytree(ROOT / "tests/fixtures/format-2/plate.zarr", store)
        assert sum(data(url, "timeline?stream=plate")["frames"]) == StoreReader(store).length


@pytest.mark.parametrize(("viewers", "pace"), [(1, 1), (6, 4)])
def test_viewers_are_slowed_until_they_fit_their_share(viewers, pace):
    budget, now = Budget(0.0), 0.0
    while now < 300:
        now += 0.2 * budget.pace / viewers
        budget.spend(0.002, now)
    assert budget.pace == pytest.approx(pace, rel=0.05)


@pytest.mark.parametrize(
    ("path", "status", "said"),
    [
        ("frame?stream=plate&at=soon", 400, "at has 'soon' where a number should be"),
        ("frame?stream=plate&at=1e30", 400, "at is 1e+30; it must be from"),
        ("frame?stream=plate&ahead=1e8", 400, "2000 s at most"),
        ("frame?stream=plate&cut=0,0.5", 400, "only a field with three axes"),
        ("surface?stream=plate", 400, "only a field with three axes"),
        ("timeline?stream=plate&from=2&to=1", 400, "from is later than to"),
        ("timeline?stream=plate&from=nan", 400, "where a number should be"),
        ("series?stream=plate", 400, "point takes 1 number"),
        ("series?stream=plate&point=7", 400, "outside the domain"),
        ("scene?stream=plate&asset=../x", 404, "no store for the asset '../x'"),
        ("scene?stream=other", 404, "there is no stream 'other'"),
    ],
)
def test_a_bad_question_is_told_its_fault(past, path, status, said):
    answer = fetch(f"{past.url}api/{path}")
    assert (answer[0], said in answer[1]) == (status, True), answer


def test_a_token_guards_all_but_the_health_check(past, tmp_path):
    (tmp_path / "token").write_text("a+b/c=\n")
    with serve_stores(Http("127.0.0.1:0", token_file=tmp_path / "token"), [past.path]) as url:
        with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
            connection.request("GET", "/?token=a+b/c=")
            answer = connection.getresponse()
        cookie, _, terms = answer.headers["Set-Cookie"].partition(";")
        assert (answer.status, "HttpOnly" in terms, "a+b" in cookie) == (303, True, False)
        for path in ("", "page.js", "metrics", "api/streams", "api/frame?stream=plate"):
            wrong = [{}, {"Authorization": "Bearer é"}, {"Cookie": f"{cookie}0"}]
            right = [{"Authorization": "Bearer a+b/c="}, {"Cookie": f'odd="; {cookie}'}]
            statuses = [fetch(url + path, **headers)[0] for headers in wrong + right]
            assert statuses == [401, 401, 401, 200, 200]
        assert fetch(f"{url}healthz") == (200, "ok\n")


@pytest.mark.parametrize("token", [None, "KEY"])
def test_listening_beyond_loopback_without_a_token_warns(past, capsys, monkeypatch, token):
    monkeypatch.setenv("KEY", "word")
    monkeypatch.setattr(Address, "is_loopback", False)
    with serve_stores(Http("127.0.0.1:0", token), [past.path]):
        assert ("no token" in capsys.readouterr().err) == (token is None)


def test_view_refuses_what_it_cannot_serve(cli, past, tmp_path):
    (empty := tmp_path / "empty").touch()
    for arguments, said in [
        ((), "name a store"),
        ((tmp_path,), "is not a gappyd store"),
        ((past.path, "--listen", "here"), "--listen: listen 'here' should be like"),
        ((past.path, "--token-env", "NO_SUCH"), "NO_SUCH, which is not set"),
        ((past.path, "--token-file", empty), "must hold the token"),
    ]:
        assert said in cli("view", *arguments, code=2).err
