// The controls that move the clock: the buttons, the span, the horizon and scrubbing.

import { $, keep, offer, wished, write } from "./browser.js";
import { lasting, local } from "./words.js";

const MINUTE = 60, HOUR = 3600, DAY = 86400;
const LADDER = [0.1, 0.3, 1, 3, 10, 30, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY, 365 * DAY];
const USUAL_FRAMES = 1000; // in the span that the page opens with
const SNAP = 5; // pixels around the newest frame that mean "live"
const HAIR = 3e-6; // seconds: more than a time loses on its way here, and less than any frame lasts
const FORECAST_ROWS = 48;

export class Transport {
  // `on` has `move()` for the cursor, `reframe()` for the tracks too, and `frame()`, the one shown.
  constructor(clock, horizons, on) {
    Object.assign(this, { clock, horizons, on });
    const wish = wished();
    this.usual = horizons.usual;
    clock.horizon = wish.horizon >= 0 && wish.horizon <= horizons.most ? Number(wish.horizon) : this.usual;
    this.wishedSpan = wish.span === "all" ? null : wish.span > 0 && wish.span < 1e9 ? Number(wish.span) : undefined;

    const act = (change) => (event) => {
      const before = [clock.end, clock.span, clock.horizon].join();
      if (clock.newest !== null) change(event);
      if (before === [clock.end, clock.span, clock.horizon].join()) on.move();
      else on.reframe();
    };
    $("live").onclick = act(() => clock.goLive());
    $("play").onclick = act(() => (clock.playing ? (clock.playing = false) : clock.play()));
    $("previous").onclick = act(() => this.step(-1));
    $("next").onclick = act(() => this.step(1));
    $("earlier").onclick = act(() => clock.shift(-0.75));
    $("later").onclick = act(() => clock.shift(0.75));
    $("moment").onchange = act(({ target }) => this.jump(new Date(target.value) / 1000));
    $("span").onchange = act(({ target }) => {
      keep({ span: target.value });
      clock.setSpan(Number(target.value) || null);
    });
    $("horizon").onchange = act(({ target }) => {
      keep({ horizon: target.value });
      clock.horizon = Number(target.value);
      if (clock.ahead !== null) clock.horizon ? clock.goAhead(clock.ahead) : clock.goLive();
    });
    const keys = { ArrowLeft: "previous", ArrowRight: "next", PageUp: "earlier", PageDown: "later", End: "live", " ": "play" };
    $("scrubber").onkeydown = (event) => {
      if (!keys[event.key]) return;
      event.preventDefault();
      $(keys[event.key]).click();
    };
    this.listen($("tracks"), act(({ clientX }) => {
      const { left, width } = $("scrubber").getBoundingClientRect();
      clock.scrub((clientX - left) / width, SNAP / width);
    }));
  }

  // A finger that lands on a track may only want to scroll, so it scrubs once it slides or lifts.
  listen(tracks, scrub) {
    let from = null;
    tracks.onpointerdown = (event) => {
      from = event.target.closest(".lane") && !event.button ? event.clientX : null;
      if (from === null) return;
      event.target.setPointerCapture(event.pointerId);
      if (event.pointerType === "mouse") scrub(event);
    };
    tracks.onpointermove = (event) => from !== null && Math.abs(event.clientX - from) > SNAP && ((from = Infinity), scrub(event));
    tracks.onpointerup = (event) => {
      if (from !== null && event.pointerType !== "mouse") scrub(event);
      from = null;
    };
    tracks.onpointercancel = () => (from = null);
  }

  // Once the pace of the frames is known.
  begin() {
    const { clock } = this;
    const usual = LADDER.find((span) => span >= Math.max(USUAL_FRAMES * clock.interval, MINUTE)) ?? null;
    clock.span = this.wishedSpan === undefined ? usual : this.wishedSpan;
  }

  jump(time) {
    const { clock } = this;
    clock.playing = false;
    if (!(Math.abs(time) < 9e9 && time > -2e9)) return; // a year that is half typed
    if (time <= Math.max(clock.newest, clock.extent?.[1] ?? 0)) clock.goTo(time);
    else clock.horizon ? clock.goAhead(time - clock.newest) : clock.goLive();
  }

  step(way) {
    const { clock } = this;
    const frame = this.on.frame();
    const row = Math.min(Math.max(clock.horizon / FORECAST_ROWS, this.horizons.step), clock.horizon);
    clock.playing = false;
    if (clock.ahead !== null || (clock.isLive && way > 0)) {
      const ahead = (clock.ahead ?? 0) + way * row;
      ahead > row / 2 ? clock.goAhead(ahead) : clock.goLive();
    } else if (way < 0) clock.goTo(frame.time - HAIR);
    else frame.next == null ? clock.goLive() : clock.goTo(frame.next);
  }

  show(time) {
    const { clock, horizons } = this;
    const choices = (values) => [...new Set(values)].filter(Boolean).sort((a, b) => a - b).map((value) => [value, lasting(value)]);
    const spans = LADDER.filter((span) => span >= 5 * clock.interval);
    offer($("span"), [...choices([...spans, clock.span]), ["all", "all"]], clock.span ?? "all");
    const ahead = LADDER.filter((span) => span <= horizons.most && span >= 2 * horizons.step);
    offer($("horizon"), [[0, "none"], ...choices([...ahead, this.usual, clock.horizon])], clock.horizon);
    $("horizon").parentElement.hidden = !horizons.most;
    $("earlier").disabled = !clock.span || clock.low <= clock.extent?.[0];
    $("later").disabled = clock.end === null && !(clock.extent?.[1] > clock.newest + 60);
    $("live").ariaPressed = clock.isLive;
    write($("play"), clock.playing ? "Pause" : "Play");
    if (time !== undefined && document.activeElement !== $("moment")) $("moment").value = local(time).slice(0, 19);
    const { cursor } = clock;
    $("tracks").style.setProperty("--cursor", `${100 * Math.min(Math.max(cursor, 0), 1) || 0}%`);
    $("tracks").style.setProperty("--cursor-shown", clock.newest !== null && cursor > -0.01 && cursor < 1.01 ? 1 : 0);
    Object.assign($("scrubber"), { ariaValueNow: Math.round(100 * cursor) || 0, ariaValueText: $("moment").value });
  }
}
