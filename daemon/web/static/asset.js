// One asset: it asks for the frame under the cursor and for the tracks, and says how far to trust them.

import { $, Loop, Refusal, clamp, get, keep, offer, pace, say, trouble, wished, write } from "./browser.js";
import { Clock } from "./clock.js";
import { Field, getSurface } from "./field.js";
import { Tracks } from "./tracks.js";
import { Transport } from "./transport.js";
import { alarmStates, dated, lasting, named, reasons, verdict } from "./words.js";

const QUICKEST_MS = 200; // between two live frames
const SLOWEST_MS = 1000;
const PLAY_MS = 80;
const TRACKS_MS = 2000;

export class Asset {
  clock = new Clock();

  // `restart` makes all of this anew.
  constructor(stream, asset, restart) {
    Object.assign(this, { restart, name: named(stream, asset), query: { stream, asset, variable: wished().variable } });
    this.frames = new Loop(() => this.pollFrame(), (error) => this.fail(error));
    this.history = new Loop(() => this.pollTracks(), (error) => write($("note"), `The tracks are old: ${error.message}`));
    this.sizes = new ResizeObserver(() => {
      this.field?.redraw();
      requestAnimationFrame(() => this.closed || this.tracks?.draw());
    });
    this.sizes.observe(document.querySelector("header"));
  }

  close() {
    this.closed = true;
    for (const loop of [this.frames, this.history]) loop.stop();
    this.sizes.disconnect();
  }

  async get(path, query) {
    const answer = await get(path, { ...this.query, ...query });
    if (this.closed) throw new Error("another asset is shown");
    return answer;
  }

  async open() {
    const scene = await this.get("scene");
    const skin = scene.axes.length === 3 ? await getSurface(this.query) : null;
    if (this.closed) throw new Error("another asset is shown");
    const wish = wished();
    const move = () => {
      this.transport.show();
      this.frames.wake();
    };
    const reframe = () => (move(), this.history.wake());
    const choose = (at) => {
      this.field.point = at;
      keep({ point: at?.join() });
      this.field.redraw();
      reframe();
    };
    this.field = new Field(scene, skin, { choose, change: move });
    this.tracks = new Tracks(scene, this.clock, { choose, jump: (time) => (this.transport.jump(time), reframe()) });
    this.transport = new Transport(this.clock, scene.horizon, { move, reframe, frame: () => this.frame });
    const point = wish.point?.split(",").map(Number);
    this.field.point = point?.length === scene.axes.length && point.every(Number.isFinite) ? point : null;

    this.offerVariables(scene);
    $("part").value = wish.part;
    $("part").value ||= "field";
    $("part").onchange = () => (keep({ part: $("part").value }), reframe());
    $("fit").checked = Boolean(wish.fit);
    $("fit").onchange = () => (keep({ fit: $("fit").checked ? 1 : null }), this.field.redraw());
    $("choices").hidden = false;
    this.scene = scene;
  }

  // The clock outlasts a change of variable, so that the same moment stays in view.
  offerVariables(scene) {
    offer($("variable"), scene.variables.map((name) => [name, name]), scene.variable);
    $("variable").hidden = scene.variables.length < 2;
    $("variable").onchange = () => {
      keep({ variable: $("variable").value });
      this.frames.wake();
    };
  }

  async pollFrame() {
    const { clock } = this;
    if (!this.scene || this.query.variable !== wished().variable) {
      Object.assign(this, { scene: null, drawn: null });
      this.query.variable = wished().variable;
      await this.open();
    }
    if (this.broken && JSON.stringify(await this.get("scene")) !== JSON.stringify(this.scene)) return this.restart(); // another model
    this.broken = false;
    const began = performance.now();
    if (clock.playing && this.played) {
      const end = clock.end;
      clock.advance(Math.min((began - this.played) / 1000, 1), this.frame.next);
      if (end !== clock.end) this.history.wake();
    }
    this.played = clock.playing ? began : null;

    const [cut, part] = [await this.field.wantedCut(this.query), $("part").value];
    const { at, ahead, horizon, isLive } = clock;
    const look = { [part]: 1, solid: this.field.model && 1, cut: cut?.key, point: this.field.point?.join() };
    const key = JSON.stringify([look, at, ahead, ahead === null || horizon]);
    const isDrawn = key === this.drawn;
    if (isLive || !this.newest || began - this.asked > SLOWEST_MS / 2) {
      // Away from the newest frame only its state is wanted, for the alarms and the axis.
      const own = isLive ? { ...look, have: isDrawn ? this.frame.frames : null } : { have: "any" };
      this.takeNewest(await this.get("frame", { at: "newest", ...own }));
      this.asked = began;
      if (this.newest.kind && this.newest.kind !== this.scene.kind) return this.restart(); // another set-up
    }
    let frame = isLive ? this.newest : this.frame;
    if (!isLive && (!isDrawn || ahead !== null || frame.indexed < 1)) frame = await this.get("frame", { ...look, at, ahead, horizon });
    $("asset").hidden = frame.time === undefined;
    if (frame.pixels && frame !== this.frame) this.field.show(frame, cut, part);
    Object.assign(this, { frame, drawn: frame.time === undefined ? null : key });
    if (frame.time !== undefined) this.tracks.showFrame(frame);
    this.transport.show(frame.time);
    this.judge(frame, at, ahead);
    if (clock.playing) return PLAY_MS - (performance.now() - began);
    const usual = isLive && !frame.stopped ? clamp(500 * (frame.interval ?? 1), QUICKEST_MS, SLOWEST_MS) : SLOWEST_MS;
    return Math.min(pace * usual, 2 * SLOWEST_MS);
  }

  takeNewest(newest) {
    const { clock } = this;
    this.newest = newest;
    if (!newest.stored) return;
    clock.interval = newest.stored.interval;
    if (this.begun === this.transport) return;
    clock.setNewest(newest.stored.time);
    this.transport.begin();
    this.history.wake();
    Object.assign(this, { begun: this.transport, hasFrame: true });
  }

  judge(frame, at, ahead) {
    const { newest, clock } = this;
    if (document.hidden) return;
    const now = verdict(newest);
    let [mood, text] = now;
    let stamp = mood === "bad" ? now[2] : "";
    if (frame !== newest && frame.time !== undefined) {
      const why = reasons(frame);
      const isGap = at - frame.time > clock.pause;
      stamp = ahead === null ? dated(frame.time, clock.interval < 1) : `Forecast +${lasting(frame.time - frame.origin)}`;
      [mood, text] = ahead === null ? ["past", `History: ${stamp}`] : ["future", `${stamp} from ${dated(frame.origin)}${this.scene.sensors.some(({ input }) => input) ? ", inputs unchanged" : ""}`];
      if (isGap) [mood, text] = ["doubt", `History: no frame at ${dated(at)}; this one is ${lasting(at - frame.time)} older`];
      if (!frame.trusted) [mood, text] = ["bad", `${text}. Do not trust it: ${why}`];
      else if (why) text += `; ${why}`;
      if (now[0] === "bad") text += `. Now: ${now[2].toLowerCase()}`;
    }
    say([mood, text]);
    this.field.stamp(stamp);
    $("asset").classList.toggle("doubted", mood === "bad");
    $("asset").classList.toggle("old", frame === newest && Boolean(newest.problem || (newest.stopped && newest.followed)));
    $("asset").classList.toggle("future", ahead !== null);

    // These are always the present ones, whatever time is shown.
    const called = ({ name, expected_time: due, was_active: was }) => name + (due > newest.time ? ` (expected at ${dated(due).slice(11)})` : was ? " (was raised)" : "");
    const names = (state) => alarmStates(newest).filter(({ active }) => active === state).map(called).join(", ");
    const [raised, unknown] = [names(true), names(null)];
    const when = newest.stopped ? " at the last frame" : frame === newest ? "" : " now";
    say(raised ? ["bad", `Alarm${when}: ${raised}`] : ["", unknown && `Alarms not known: ${unknown}`], $("alarm-banner"));
    document.title = [raised ? "Alarm" : now[0] === "bad" && now[2], this.name, "gappyd"].filter(Boolean).join(" · ");
  }

  fail(error) {
    this.broken = true;
    say(trouble(error));
    $("asset").classList.add("doubted", "old");
    this.field?.stamp("Old");
    document.title = `${error instanceof Refusal ? "Error" : "No answer"} · ${this.name} · gappyd`;
  }

  async pollTracks() {
    const { clock, scene, tracks } = this;
    const stored = this.newest?.stored;
    if (!scene || !stored) return TRACKS_MS;
    clock.setNewest(stored.time); // only here, so that the cursor and the tracks move together
    const [point, part, horizon] = [this.field.point, $("part").value, clock.past < 1 ? clock.horizon : 0];
    const span = { from: clock.low, to: clock.high };
    const key = JSON.stringify([span, point, part, horizon, scene.variable, stored.frames, this.newest.alarms]);
    if (key === this.tracked) return TRACKS_MS / 4;
    const timeline = await this.get("timeline", span);
    clock.extent = timeline.extent;
    if (clock.low !== span.from && timeline.indexed === 1) return 0; // the store's start is only now known
    let note = timeline.indexed < 1 ? `Reading the history, the newest first: ${Math.floor(100 * timeline.indexed)}%` : "";
    const series = point && (await this.get("series", { ...span, point: point.join(), horizon }).catch((error) => {
      if (!(error instanceof Refusal)) throw error;
      note = `No series: ${error.message}`;
    }));
    if (series?.no_future) note = `No forecast: ${series.no_future}`;
    this.tracked = note || series?.origin < stored.time ? null : key; // a forecast is shared for a while
    tracks.show(timeline, series, series && point, part);
    if (this.frame?.time !== undefined) tracks.showFrame(this.frame);
    this.transport.show();
    write($("note"), note);
    return timeline.indexed < 1 ? TRACKS_MS / 20 : clamp(clock.high - clock.low, pace * TRACKS_MS, 10 * TRACKS_MS);
  }
}
