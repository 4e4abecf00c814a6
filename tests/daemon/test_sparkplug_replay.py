"""Sparkplug B recordings, into a store and out of it."""

from contextlib import closing

import numpy as np
import pytest
import xarray as xr

from gappy.formats.config import read_config
from gappy_daemon.ingest.message import Kind, Message
from gappy_daemon.recordings.json_lines import encode_line
from gappy_daemon.setup import Setup
from gappy_daemon.stream import Stream
from tests.support.site import assert_same_rows, open_store, run_restarting
from tests.support.sparkplug import DATA, at, births, data, death

MESSAGES = [
    *births(0.1, a=0.25, b=0.5),
    data(2.1, 2, 1, 0.3),
    data(5.1, 3, 2, 0.6),
    death(7.1, 0),
]


def configure(site, topic=DATA, **settings):
    (site.folder / "two.csv").write_text(
        f"id,x,y,topic,pointer\na,0.3,0.5,{topic},a\nb,0.9,0.5,{topic},b\n"
    )
    return site.config(topic=None, sensors="two.csv", frame_period=1, **settings)


@pytest.fixture
def replay(cli, site):
    def run(messages, code=0, **settings):
        path = site.folder / "node.jsonl"
        path.write_bytes(b"".join(map(encode_line, messages)))
        return cli("replay", path, "--config", configure(site, **settings), code=code)

    return run


def test_a_recording_can_come_in_parts_or_twice(replay, site):
    replay(MESSAGES, store=site.folder / "whole.zarr")
    replay(MESSAGES[:3])
    replay(MESSAGES[3:])
    assert "0 frames from 5 messages: 3 duplicates, 0 rejected" in replay(MESSAGES).out
    assert open_store(site.store).readings[:, 0].values[:-1].tolist() == [0.25] * 2 + [0.3] * 5
    assert_same_rows(site.store, site.folder / "whole.zarr")


def test_after_an_adoption_values_last_and_a_rebirth_is_asked_for_a_new_metric(cli, site):
    config = configure(site)
    run_restarting(config, [*births(0.1, a=0.25, b=0.5, c=0.75), data(2.1, 2, 1, 0.3)], 1)
    header, a, b = (table := site.folder / "two.csv").read_text().splitlines()
    table.write_text("\n".join([header, f"c,0.6,0.2,{DATA},c", b, a]))
    cli("adopt", "--config", config)
    with closing(Stream(Setup(read_config(config).streams[0]), "journal", print)) as stream:
        ticks = [Message(at(second), DATA, b"", Kind.TICK) for second in (3.5, 6)]
        stream.feed([data(3.1, 3, 2, 0.6), *ticks], 4)
        assert list(stream.assets[""].intake.requests) == ["spBv1.0/g/NCMD/n"]
        stream.start_commit()
        stream.finish_commit()
    np.testing.assert_array_equal(open_store(site.store).readings[-1], [0.3, 0.6, np.nan])


def test_aliases_without_a_birth_are_rejected_with_the_remedy(replay, site):
    assert "no Sparkplug B birth names" in replay(MESSAGES[2:4], code=2).err
    assert len((site.folder / "plate.zarr.rejected.jsonl").read_text().splitlines()) == 2


def test_export_carries_a_late_change_forward_and_history_not(cli, site):
    late = data(5.1, 2, 1, 0.3, time=at(1.5)), data(5.2, 3, 2, 0.6, time=at(2), historical=True)
    ticks = [Message(at(second), DATA, b"", Kind.TICK) for second in (5, 7)]
    run_restarting(configure(site), [*MESSAGES[:2], ticks[0], *late, ticks[1]], 1)
    cli("export", site.store, "--out", site.folder / "out.nc")
    exported = xr.load_dataset(site.folder / "out.nc")
    assert open_store(site.store).readings[:, 0].values.tolist() == [0.25] * 4 + [0.3] * 2
    expected = [[0.25] + [0.3] * 5, [0.5, 0.5, 0.6, 0.5, 0.5, 0.5]]
    np.testing.assert_array_equal(exported.readings.T, expected)
    assert not exported.health.any()


@pytest.mark.parametrize(
    ("topic", "said"),
    [
        (f"$share/all/{DATA}", "cannot be shared"),
        (DATA.replace("DDATA", "DBIRTH"), f"write {DATA}"),
    ],
)
def test_a_topic_that_cannot_work_is_refused(replay, topic, said):
    assert said in replay(MESSAGES, code=2, topic=topic).err


def test_no_subscription_overlaps_another(site):
    subscriptions = Setup(read_config(configure(site)).streams[0]).subscriptions
    assert (len(subscriptions), DATA in subscriptions) == (6, False)
