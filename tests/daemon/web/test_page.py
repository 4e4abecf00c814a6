import json
import re
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect

from gappy.formats.config import Http
from gappy_daemon.store.foresight import Outlook
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.web.server import serve_stores
from tests.support.browser import new_page, spot
from tests.support.processes import Daemon, fetch
from tests.support.site import Site, await_length, open_store, send

FAULT, MISSING = [217, 43, 33, 255], [138, 146, 156, 255]


def pixels(page, selector):
    script = """canvas => {
        const {data} = canvas.getContext('2d').getImageData(0, canvas.height / 2, canvas.width, 1);
        return [...data];
    }"""
    return np.reshape(page.locator(selector).first.evaluate(script), (-1, 4))


def under_pointer(page, x, y=0.5):
    """The value, and then the coordinates."""
    page.mouse.move(0, 0)
    page.mouse.move(*spot(page, ".map", x, y))
    pointer = page.locator(".pointer").first
    expect(pointer).to_contain_text(" at ")
    value, at = re.fullmatch(r"(\S+) .*at (.+)", pointer.inner_text()).groups()
    return float(value), *map(float, at.split(","))


def frame(readings):
    return json.dumps({"time": time.time(), "seq": 7, "values": readings.tolist()}).encode()


def test_the_page_shows_the_field_its_sensors_and_what_is_wrong(page, site, broker):
    np.save(site.folder / "truth.npy", site.truth)
    banner, readings = page.locator("#banner"), site.readings(60)
    with Daemon(site.config(broker.url, truth="truth.npy", silence="1h")).ready() as daemon:
        page.goto(daemon.page)
        expect(banner).to_have_text("Waiting for the first frame")
        send(broker.url, site.payloads(50))
        expect(banner).to_have_text(re.compile("Frames arrive, but they are dated .* ago"))
        expect(page.locator("#mismatch b")).to_contain_text("kg m-3")
        expect(page.locator(".title")).to_have_text(["Reconstructed field", "Truth", "Error"])
        expect(page.locator(".high").first).to_contain_text("kg m-3")

        await_length(site.store, 50)
        expect(page.locator("#facts")).to_contain_text("50 frames")
        value, x, y = under_pointer(page, 0.4, 0.2)
        stored = open_store(site.store).field[-1].sel(x=x, y=y, method="nearest")
        assert value == pytest.approx(float(stored), abs=1e-4)
        assert (x, y) == pytest.approx((0.48, 0.8), abs=0.07)

        page.select_option("#part", "std")
        expect(page.locator(".title").first).to_have_text("Standard deviation of field")
        send(broker.url, [frame(readings[50])])
        expect(banner).to_have_text("Live")
        readings[51, 3] += 0.3
        send(broker.url, [frame(readings[51])])
        expect(banner).to_have_text("Live, but a sensor is left out")
        expect(page.locator("#sensors li.fault")).to_have_text(re.compile("s04 .* jumped"))
        send(broker.url, [b'{"values": {"s01": 0.5}}'])
        expect(banner).to_contain_text("Do not trust this estimate: too few readings")
        assert {urlsplit(url).netloc for url in page.requested} == {urlsplit(daemon.page).netloc}
        assert page.complaints == []
    expect(banner).to_contain_text("The server does not answer")
    assert page.errors == []


def test_a_guarded_fleet_is_listed_with_its_alarms_and_its_names_as_text(page, site, broker):
    name = "<img src=x onerror=document.title=1>"
    config = site.config(broker.url, topic="+/frame", store="{asset}.zarr", silence="0.2s")
    alarm = '[[stream.alarm]]\nname = "<b>"\nwatch = "max"\nabove = 1e9\n'
    config.write_text(config.read_text().replace("[http]", '[http]\ntoken_env = "KEY"') + alarm)
    with Daemon(config, "--listen", "127.0.0.1:0", env={"KEY": "s3cret"}).ready() as daemon:
        frames = site.payloads(2)
        send(broker.url, [(f"{name}/frame", own) for own in frames] + [("b/frame", frames[0])])
        await_length(site.folder / "b.zarr", 1)
        page.goto(f"{daemon.page}?token=guess")
        expect(page.locator("#refusal")).to_have_text("That is not the token.")
        page.fill("#token", "s3cret")
        page.press("#token", "Enter")
        expect(page.locator("#assets a")).to_have_text([f"plate / {name}", "plate / b"])
        expect(page.locator("#banner")).to_have_text("2 stopped")
        error = float(open_store(site.folder / "b.zarr").error[0])
        cells = ["plate / b", "Stopped", "1 unknown", re.compile("ago"), f"±{error:.2g} kg m-3"]
        expect(page.locator("#assets tr").last.locator("td")).to_have_text(cells)
        page.fill("#filter", "IMG")
        page.locator("#assets a:visible").click()
        expect(page.locator("#facts")).to_contain_text("2 frames")
        expect(page.locator("#banner")).to_contain_text("The stream has stopped")
        expect(page.locator("#alarm-banner")).to_have_text("Alarms not known: <b>")
        page.select_option("#picker", label="plate / b")
        expect(page.locator("#facts")).to_contain_text("1 frame ")
        assert (page.locator("img").count(), page.title()) == (0, "Stopped · plate / b · gappyd")
        assert fetch(f"{daemon.page}metrics")[0] == 401
        broker.stop()
        daemon.event("broker unavailable")
        assert fetch(f"{daemon.page}healthz") == (503, "failing\n")
        assert "plate: " in fetch(f"{daemon.page}healthz", Authorization="Bearer s3cret")[1]
    assert "s3cret" not in repr([daemon.events, daemon.other_lines, page.requested])
    assert page.errors == []


def test_scrubbing_and_playing_lead_through_the_past_and_the_forecast_and_back(page, past):
    banner, reading, stored = page.locator("#banner"), page.locator("#series b"), past.stored
    page.goto(f"{past.url}#horizon=30")
    expect(banner).to_have_text("Not live: the store ends at 2025-12-21 10:04:59")
    expect(page.locator("#log")).to_contain_text("<b>hot raised")
    expect(page.locator("#facts")).to_contain_text("<i>core")
    for lane, colour, second in (
        ("#sensors li:nth-child(2)", MISSING, 500),
        ("#figures", FAULT, 1000),
    ):
        row = pixels(page, f"{lane} canvas")
        assert np.argmax((row == colour).all(axis=1)) / len(row) == pytest.approx(
            0.8 * second / 1500, abs=0.01
        )

    page.mouse.click(*spot(page, "#scrubber", 0.4))
    expect(banner).to_contain_text("History: 2025-12-21 09:52:")
    field = stored.field.sel(time=np.datetime64(banner.inner_text()[9:28]))
    value, x = under_pointer(page, 0.75, 0.05)
    assert value == pytest.approx(float(field.sel(x=x, method="nearest")), abs=1e-3)
    page.mouse.click(*spot(page, ".map", 0.75, 0.05))
    expect(reading).to_contain_text("±")
    assert float(reading.inner_text().split()[0]) == pytest.approx(value, abs=0.01)
    expect(page.locator("#series small")).to_contain_text("of 1500 frames")

    page.fill("#moment", "2025-12-21T09:56:41")
    expect(banner).to_have_text("History: 2025-12-21 09:56:41")
    page.click("#previous")
    expect(banner).to_contain_text("09:56:40. Do not trust it: too few readings")
    expect(page.locator("#alarms li")).to_have_text("<b>hot unknown")
    page.fill("#moment", "2025-12-21T10:04:50")
    page.select_option("#horizon", "3")
    page.click("#play")
    expect(page.locator(".stamp")).to_contain_text("Forecast +")
    page.mouse.click(*spot(page, "#scrubber", 0.998))
    expect(page.locator(".stamp")).to_have_text("Forecast +3 s")
    expect(banner).to_have_text("Forecast +3 s from 2025-12-21 10:04:59, inputs unchanged")
    reader = StoreReader(past.path)
    ahead = reader.tracker.fields(Outlook(reader).rows(np.array([3.0])))[0]
    assert under_pointer(page, 0.75, 0.05)[0] == pytest.approx(ahead[round(30 * x)], abs=2e-3)

    page.click("#live")
    page.select_option("#part", "discrepancy")
    expect(page.locator(".title")).to_contain_text("Correction to temperature")
    correction = stored.field.values[-1] - reader.model.decode(stored.latent[-1:].values)[0]
    assert under_pointer(page, 0.75)[0] == pytest.approx(correction[round(30 * x)], abs=1e-3)
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(banner).to_have_text("Paused while this tab is hidden")
    assert page.locator("main i, #alarms .label b").count() == 0
    assert (page.errors, page.complaints) == ([], [])


def test_every_shape_is_drawn_and_a_solid_is_turned_and_cut_on_a_phone(cli, browser, tmp_path):
    phase, random = xr.DataArray(np.linspace(0, 6, 40), dims="time"), np.random.default_rng(0)
    spaces = {
        "block": xr.Dataset(coords={axis: np.linspace(0, 1, 5) for axis in "zyx"}),
        "mesh": xr.Dataset(coords={axis: ("node", random.uniform(0, 1, 90)) for axis in "xy"}),
    }
    for name, space in spaces.items():
        slope = sum(weight * space[axis] for weight, axis in enumerate(sorted(space.coords), 1))
        field = (np.cos(phase) * slope + np.sin(phase)).transpose("time", ..., *space.dims)
        field.to_dataset(name="u").to_netcdf(data := tmp_path / f"{name}.nc")
        files = tmp_path / f"{name}.gappy", tmp_path / f"{name}.csv"
        cli("train", data, "--out", files[0], "--decoder", "pod", "--latent", "2")
        cli("place", files[0], "--out", files[1], "--count", "4", "--plot", f"{data}.png")
        site = Site(tmp_path, *files, field.values, noise_std=1e-5)
        site.replayed(site.payloads(1), name)

    with (
        serve_stores(Http("127.0.0.1:0"), [tmp_path / f"{n}.zarr" for n in spaces]) as url,
        new_page(browser, 375, 700, has_touch=True, is_mobile=True) as page,
    ):
        page.goto(f"{url}#stream=mesh")
        expect(page.locator(".title")).to_have_text("Reconstructed u")
        value, x, y = under_pointer(page, 0.6, 0.3)
        assert value == pytest.approx(x + 2 * y, abs=0.01)

        page.select_option("#picker", label="block")
        expect(page.locator(".extent")).to_have_text("x 0 to 1, y 0 to 1, z 0 to 1")
        value, x, y, z = under_pointer(page, 0.45, 0.55)
        assert (value, y) == pytest.approx((x + 3 * z, 0), abs=0.01)
        page.select_option("#cut-axis", label="y")
        page.locator("#cut-at").fill("60")
        expect(page.locator(".pointer")).to_contain_text(", 0.300, ")
        value, x, y, z = under_pointer(page, 0.45, 0.55)
        assert value == pytest.approx(x + 0.6 + 3 * z, abs=0.01)

        touch, (left, top) = page.context.new_cdp_session(page), spot(page, ".map", 0.5, 0.1)
        for kind, drop in (("Start", [0]), ("Move", [40]), ("Move", [160]), ("End", [])):
            points = [{"x": left, "y": top + own} for own in drop]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.touchscreen.tap(*spot(page, ".map", 0.55, 0.4))
        expect(page.locator("#series .label")).to_have_text(re.compile(r", 1\.000$"))  # the top
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert (page.errors, page.complaints) == ([], [])
