from gappy_daemon.store.metadata import is_store
from tests.support.processes import Daemon, fetch, wait_for
from tests.support.site import assert_same_rows, await_length, length, send

FLEET = {"topic": "plant/+/frame", "store": "stores/{asset}"}


def test_assets_have_their_own_state_and_their_names_stay_in_the_folder(site, broker):
    folders = {
        "a": "a",
        "..": "%2E.",
        "x\\..\\y z": "x%5C..%5Cy%20z",
        "@plate.journal": "%40plate.journal",
    }
    payloads = site.payloads(50)
    with Daemon(site.config(broker.url, max_assets=4, **FLEET)).ready() as daemon:
        send(broker.url, [(f"plant/{name}/frame", p) for p in payloads for name in folders])
        send(
            broker.url, [(f"plant/{name}/frame", payloads[0]) for name in ("fifth", "", "n" * 300)]
        )
        wait_for(lambda: daemon.metrics()["gappy_rejects_total"] == 3)
        assert daemon.stop() == 0
    assert "raise max_assets" in daemon.event("message rejected")["reason"]
    stores = {path for path in site.folder.rglob("*") if is_store(path)}
    assert stores == {site.folder / "stores" / folder for folder in folders.values()}
    reference = site.replayed(payloads)
    for store in stores:
        assert_same_rows(store, reference)


def test_a_failing_asset_waits_in_the_journal_while_the_others_go_on(site, broker):
    (site.folder / "stores").mkdir()
    (site.folder / "stores/b").write_text("in the way")
    payloads = site.payloads(50)
    sooner = {"gappy_daemon.live.session._RETRY_SECONDS": 2.0}
    with Daemon(site.config(broker.url, **FLEET), constants=sooner).ready() as daemon:
        send(broker.url, [(f"plant/{name}/frame", p) for p in payloads for name in "ab"])
        await_length(site.folder / "stores/a", 50)
        wait_for(lambda: "asset b" in fetch(f"{daemon.page}healthz")[1])
        (site.folder / "stores/b").unlink()
        await_length(site.folder / "stores/b", 50)
    assert_same_rows(site.folder / "stores/a", site.folder / "stores/b")


def two_streams(site, broker):
    streams = [site.stream(name=name, topic=name, store=f"{name}.zarr") for name in "ab"]
    return site.config(broker.url, streams=streams)


def test_a_failing_stream_does_not_stop_the_other(site, broker):
    payloads, obstacle = site.payloads(50), site.folder / "b.zarr/.zarr.json.draft"
    with Daemon(two_streams(site, broker)).ready() as daemon:
        obstacle.mkdir()
        send(broker.url, [(name, p) for p in payloads[:20] for name in "ab"])
        assert daemon.event("stream failing")["stream"] == "b"
        send(broker.url, [(name, p) for p in payloads[20:] for name in "ab"])
        await_length(site.folder / "a.zarr", 50)
        assert length(site.folder / "b.zarr") == 0
        obstacle.rmdir()
        await_length(site.folder / "b.zarr", 50)
    assert_same_rows(site.folder / "a.zarr", site.folder / "b.zarr")


def test_two_daemons_divide_one_file_and_one_may_be_killed(site, broker):
    config, payloads = two_streams(site, broker), site.payloads(400)
    with Daemon(config, "--stream", "a").ready():
        with Daemon(config, "--stream", "b").ready():
            send(broker.url, [(name, p) for p in payloads[:200] for name in "ab"])
        send(broker.url, [(name, p) for p in payloads[200:] for name in "ab"])
        await_length(site.folder / "a.zarr", 400)
    with Daemon(config, "--stream", "b").ready():
        await_length(site.folder / "b.zarr", 400)
    assert_same_rows(site.folder / "a.zarr", site.folder / "b.zarr")
