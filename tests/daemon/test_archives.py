import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import obstore
import pytest
import xarray as xr
from obstore.store import from_url
from zarr.storage import ObjectStore

import gappy
from gappy.formats.config import Http
from gappy_daemon.archiving.mirror import Mirror
from gappy_daemon.store.bucket import Bucket, UnreachableError
from gappy_daemon.store.metadata import read_root
from gappy_daemon.store.table import Table
from gappy_daemon.web.server import serve_stores
from tests.support.eras import changed, replay
from tests.support.processes import Daemon, fetch, free_port, wait_for
from tests.support.proxy import Proxy
from tests.support.s3 import S3, SECRETS
from tests.support.site import await_length, open_store, send


@pytest.fixture(scope="module")
def s3():
    server = S3()
    with mock.patch.dict(os.environ, server.env()):
        yield server
    server.stop()


@pytest.fixture
def url(s3):
    return f"{s3.bucket()}/plant/plate.zarr"


def remote(url):
    return from_url(url, client_options={"allow_http": True})


def plain(url):
    """As a user without gappyd reads it."""
    return xr.open_zarr(ObjectStore(remote(url), read_only=True), chunks=None).load()


def test_an_archive_is_read_by_xarray_and_every_command_and_restores_its_store(site, url, cli):
    replay(site, 0, 20, archive=url)
    cli("replay", site.recording(site.payloads(30)), "--config", site.config(archive=url))
    stored = open_store(site.store).load()
    xr.testing.assert_equal(plain(url), stored)
    xr.testing.assert_equal(gappy.open_store(url).load(), stored)
    cli("export", url, "--out", site.folder / "all.nc")
    np.testing.assert_array_equal(xr.load_dataset(site.folder / "all.nc").field, stored.field)
    cli("forecast", url, "--ahead", 0.01, "--out", site.folder / "ahead.nc")
    assert "30 frames" in cli("info", url).out
    assert "It is whole" in cli("verify", url).out
    assert "does not exist" in cli("export", f"{url}x", "--out", site.folder / "x.nc", code=2).err
    for given, query in (
        (url, "stream=plate"),
        (url.rpartition("/")[0], "stream=plant&asset=plate"),
    ):
        with serve_stores(Http("127.0.0.1:0"), [Path(given)]) as page:
            assert json.loads(fetch(f"{page}api/frame?{query}")[1])["seq"] == 29

    shutil.rmtree(site.store)
    for key in (own["path"] for own in obstore.list(remote(url)).collect()):
        (site.store / key).parent.mkdir(parents=True, exist_ok=True)
        (site.store / key).write_bytes(Bucket(url).read(key))
    cli("replay", site.recording(site.payloads(40)), "--config", site.config(archive=url))
    xr.testing.assert_equal(plain(url), open_store(site.replayed(site.payloads(40))))


@pytest.mark.usefixtures("small_chunks")
def test_a_reader_sees_one_commit_or_the_next_wherever_a_pass_stops(site, url, cli):
    """Two adoptions lie between them, which take the labels back to their first keys."""
    replay(site, 0, 6)
    (own := Mirror(site.store, url)).advance()
    states = [open_store(site.store).load()]
    cli("adopt", "--config", (later := changed(site)).config())
    replay(later, 6, 9)
    cli("adopt", "--config", site.config())
    replay(site, 9, 11)
    states.append(open_store(site.store).load())
    objects, seen, real = {}, [], Bucket.put

    def put(bucket, key, content):
        if key not in objects and len(objects) % 9 == 8:
            objects[key] = None
            raise UnreachableError
        objects[key] = real(bucket, key, content)

    with mock.patch.object(Bucket, "put", put):
        while True:
            try:
                own.advance()
                break
            except UnreachableError:
                seen.append("era" in (found := plain(url)))
                xr.testing.assert_equal(found, states[seen[-1]])
    assert set(seen) == {False, True}
    xr.testing.assert_equal(plain(url), states[1])


@pytest.mark.usefixtures("small_chunks")
def test_damage_is_not_mirrored_and_expired_fields_stay_archived(site, url, cli):
    replay(site, 0, 10, keep_fields="5kB")
    first, own = read_root(site.store).attrs["first_field"], Mirror(site.store, url)
    (site.store / "error/c.0").write_bytes(bytes(32))
    with pytest.raises(gappy.InputError, match=r"has lost error/c.0"):
        own.advance()
    assert "error/c.0 (rows 0 to 7" in cli("verify", url, code=1).out
    cli("verify", site.store)
    replay(site, 10, 13, keep_fields="1kB")
    own.advance()
    cli("verify", url)
    assert open_store(site.store).field[first].isnull().all()
    np.testing.assert_array_equal(
        plain(url).field[first], gappy.open_store(site.store).field[first]
    )


@pytest.mark.usefixtures("small_chunks")
def test_what_is_archived_outlasts_damage_here_and_mends_it(site, url, cli):
    replay(site, 0, 10)
    (own := Mirror(site.store, url)).advance()
    replay(site, 10, 12)
    whole = open_store(site.store).load()
    for key in (".gappy/model.gappy", "x/c/0", "readings/c.0.0"):
        (site.store / key).write_bytes(b"")
    with (site.store / "readings/c.1.0").open("r+b") as file:
        file.write(b"junk")
    with pytest.raises(gappy.InputError, match=r"has lost .gappy/model.gappy"):
        own.advance()
    xr.testing.assert_equal(gappy.open_store(url).load(), whole)
    assert "whole again: 4 rebuilt" in cli("verify", site.store, "--from", url).out
    xr.testing.assert_equal(open_store(site.store), whole)

    replay(site, 12, 14)
    (site.store / "time/c.1").unlink()
    with pytest.raises(gappy.InputError, match=r"has lost time/c.1"):
        own.advance()
    assert len(Table(Bucket(url)).between("time", 0, 12)) == 12
    with pytest.raises(gappy.InputError, match=r"has lost time/c.1"):
        gappy.open_store(url)


def test_another_stores_archive_and_a_missing_bucket_are_refused(site, url, cli):
    Mirror(site.replayed(site.payloads(9)[4:]), url).advance()
    recording = site.recording(site.payloads(9))
    for archive, said in ((url, "set another `archive`"), ("s3://absent/a.zarr", "create it")):
        assert (
            said in cli("replay", recording, "--config", site.config(archive=archive), code=1).err
        )
    assert plain(url).seq[0] == 4


def test_no_refusal_shows_a_credential(site, s3, url, cli, monkeypatch):
    config = site.config(archive="s3://me:hush-hush@bucket/a.zarr")
    said = [cli("run", "--config", config, code=2).err]
    said.append(cli("info", "s3://bucket/a.zarr?X-Amz-Signature=hush", code=2).err)
    monkeypatch.setattr("gappy_daemon.store.bucket._RETRIES", {"max_retries": 0})
    with mock.patch("moto.settings.INITIAL_NO_AUTH_ACTION_COUNT", 0):
        said.append(cli("info", url, code=1).err)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://me:hush-hush@127.0.0.1:{free_port()}")
    said.append(cli("info", url, code=1).err)
    assert "may lie at a URL" in cli("export", "a.zarr", "--out", f"{url}.nc", code=2).err
    assert ["credentials" in own for own in said] == [True, True, True, False]
    assert "hush" not in "".join(said).lower()


def test_a_silent_outage_stalls_nothing_and_the_archive_catches_up(site, s3, url, broker):
    def archived():
        with suppress(gappy.InputError):
            return read_root(Bucket(url)).length

    payloads, config = site.payloads(90), site.config(broker.url, archive=url, archive_seconds=0.1)
    patience = {"gappy_daemon.store.bucket._SILENCE": "1s"}
    with Proxy(s3.port) as proxy:
        env = s3.env(proxy.url.rpartition(":")[2])
        with Daemon(config, env=env, constants=patience).ready() as daemon:
            send(broker.url, payloads[:30])
            wait_for(lambda: archived() == 30)
            proxy.cut()
            send(broker.url, payloads[30:60])
            await_length(site.store, 60)
            daemon.event("archive failing")
            assert (archived(), fetch(f"{daemon.page}healthz")[0]) == (30, 200)
            assert daemon.metrics()["gappy_archive_lag_seconds"] > 1
            proxy.mend()
            daemon.event("archive caught up")
            send(broker.url, payloads[60:])
            await_length(site.store, 90)
            assert daemon.stop() == 0
    xr.testing.assert_equal(plain(url), open_store(site.store))
    said = json.dumps([daemon.events, daemon.other_lines])
    assert not any(secret in said for secret in SECRETS.values())
