// The rows under the time axis: a point's series, the frames' trust, alarms, and each sensor's health.

import { $, copyOf, unpack, write } from "./browser.js";
import { kindOf, stateOf } from "./field.js";
import { BAND, drawAxis, drawSeries, drawStrip, drawTrace } from "./lanes.js";
import { place } from "./panel.js";
import { alarmStates, alarmWord, brief, dated, fixed, lasting } from "./words.js";

const ALARM_KINDS = { raised: "fault", clear: "fine", unknown: "missing" };
const TRACES = {
  error: ["Expected error", "The RMS error to expect in the field"],
  mismatch: ["Mismatch", "How far the readings have moved the field from what the model can show. Retrain if it stays large."],
};

function addRow(list, label, about = label) {
  const row = list.appendChild(copyOf("track"));
  write(row.querySelector(".label"), label);
  row.querySelector(".name").title = about;
  return row;
}

function tell(row, text, kind = "") {
  write(row.querySelector("b"), text);
  for (const own of ["fine", "held", "missing", "fault"]) row.classList.toggle(own, own === kind);
}

const canvasOf = (row) => row.querySelector("canvas");

export class Tracks {
  alarms = new Map();

  // `on` has `choose(at)` and `jump(time)`.
  constructor(scene, clock, on) {
    Object.assign(this, { scene, clock, on });
    for (const list of ["figures", "alarms", "sensors"]) $(list).replaceChildren();
    $("alarms-title").hidden = $("log").hidden = true;
    this.trust = addRow($("figures"), "Frames", "Whether there were frames, and whether they could be trusted");
    this.traces = Object.entries(TRACES).map(([name, words]) => [name, addRow($("figures"), ...words)]);
    for (const [name, row] of this.traces) Object.assign(row, { id: name }).classList.add("trace");
    this.sensors = scene.sensors.map(({ id, quantity, at, other }) => {
      const row = addRow($("sensors"), quantity ? `${id} (${quantity})` : id);
      row.classList.toggle("placed", Boolean(at && !other));
      if (at && !other) row.querySelector(".name").onclick = () => on.choose(at);
      return row;
    });
    $("forget").onclick = () => on.choose(null);
    write($("zone"), new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts().at(-1).value);
  }

  alarmRow(name) {
    if (!this.alarms.has(name)) this.alarms.set(name, addRow($("alarms"), name));
    $("alarms-title").hidden = false;
    return this.alarms.get(name);
  }

  // The figures beside the rows are those of the frame that is shown.
  showFrame(frame) {
    const { scene, clock } = this;
    const isForecast = frame.origin !== undefined;
    this.frame = frame;
    const rate = clock.interval >= 1 ? `every ${brief(clock.interval, 3)} s` : clock.interval ? `${brief(1 / clock.interval, 3)} Hz` : "";
    tell(this.trust, frame.trusted ? rate : "not trusted", !frame.trusted ? "fault" : frame.flags.length ? "held" : "fine");
    for (const [name, row] of this.traces) tell(row, `${brief(frame[name], 2)} ${scene.units}`);
    scene.sensors.forEach(({ id, units = scene.units }, n) => {
      const [state, reading] = [stateOf(frame, id), frame.readings[n]];
      const amount = reading === null ? "" : `${Math.abs(reading) >= 1e4 ? reading.toFixed(0) : reading.toPrecision(4)} ${units}`;
      tell(this.sensors[n], isForecast || state === "ok" ? amount : `${amount} ${state}`.trim(), isForecast ? "" : kindOf(state));
    });
    const states = new Map(alarmStates(frame).map((alarm) => [alarm.name, alarmWord(alarm.active)]));
    for (const name of states.keys()) this.alarmRow(name);
    for (const [name, row] of this.alarms) tell(row, states.get(name) ?? "", ALARM_KINDS[states.get(name)]);
    this.readSeries();
  }

  show(timeline, series, point, part) {
    Object.assign(this, { timeline, series, point, part });
    this.draw();
    const { latest, changes } = timeline.alarms;
    $("log").hidden = !changes;
    write($("log").firstChild, `${changes} alarm change${changes > 1 ? "s" : ""} in this span${changes > latest.length ? `; the last ${latest.length}` : ""}`);
    if (this.listed !== (this.listed = JSON.stringify(latest))) $("log").lastChild.replaceChildren(...latest.map((change) => this.entry(change)).reverse());
  }

  entry({ time, name, active, value }) {
    const item = document.createElement("li");
    const textContent = `${dated(time)} · ${name} ${alarmWord(active)}${value == null ? "" : ` at ${brief(value)}`}`;
    item.append(Object.assign(document.createElement("button"), { textContent, onclick: () => this.on.jump(time) }));
    return item;
  }

  draw() {
    const { scene, clock, timeline } = this;
    if (!timeline) return;
    const { first, last, status, pause } = timeline;
    const joins = (n) => first[n + 1] - last[n] <= clock.pause;
    const spansOf = (kind) => first.map((from, n) => [from, joins(n) ? first[n + 1] : last[n] + clock.interval, kind(n)]);
    drawAxis(canvasOf($("axis")), clock);

    // A pause within a slot would leave no gap to see.
    const pauses = first.flatMap((from, n) => (pause[n] > clock.pause && (!n || joins(n - 1) || pause[n] < last[n] - from) ? [[from, from, "missing"]] : []));
    const trust = spansOf((n) => (status[n] & scene.untrusted ? "fault" : status[n] ? "held" : "fine"));
    const gaps = first.slice(1).flatMap((to, n) => (joins(n) ? [] : [[last[n] + clock.interval, to, "missing"]]));
    drawStrip(canvasOf(this.trust), clock, [...trust, ...pauses, ...gaps]);
    for (const [name, row] of this.traces) {
      drawTrace(canvasOf(row), clock, last.flatMap((time, n) => [[time, timeline[name][n]], ...(joins(n) ? [] : [null])]));
    }

    const health = unpack(timeline.health, Uint8Array);
    const bitsOf = (kind) => scene.health.reduce((bits, state, n) => bits | ((kindOf(state) === kind) << n), 0);
    const kinds = ["fault", "missing", "held", "fine"].map((kind) => [kind, bitsOf(kind)]);
    this.sensors.forEach((row, sensor) => {
      const worst = (n) => kinds.find(([, bits]) => health[n * this.sensors.length + sensor] & bits)?.[0];
      drawStrip(canvasOf(row), clock, spansOf(worst));
    });

    const lanes = new Map(timeline.alarms.lanes);
    for (const name of lanes.keys()) this.alarmRow(name);
    for (const [name, row] of this.alarms) {
      const changes = lanes.get(name) ?? [];
      drawStrip(canvasOf(row), clock, changes.map(([time, active], n) => [time, changes[n + 1]?.[0] ?? Math.max(clock.high, time), ALARM_KINDS[alarmWord(active)]]));
    }
    this.drawSeries();
  }

  drawSeries() {
    const { scene, series, point } = this;
    $("series").hidden = !point;
    $("hint").hidden = Boolean(point);
    if (!point) return;
    const mark = [...scene.virtual, ...scene.sensors].find(({ at }) => String(at) === String(point));
    write($("series").querySelector(".label"), `${mark ? `${mark.id} at` : "At"} ${place(scene, point)}`);
    const shown = series.past.time.length;
    const thinned = shown < series.frames && `${shown} of ${series.frames} frames; a shorter span shows more`;
    const lag = this.clock.high - series.origin;
    const older = lag > 1.5 * this.clock.interval && lag > 1 && `The forecast began ${lasting(lag)} earlier`;
    write($("series").querySelector("small"), [this.part === "field" && `Band: ±${BAND} std`, thinned, older].filter(Boolean).join(". "));
    drawSeries(canvasOf($("series")), this.clock, series, this.part, scene.untrusted);
    this.readSeries();
  }

  // The value is the frame's own. Its deviation takes its share of the error from the series nearby.
  readSeries() {
    const { frame, part, point, series } = this;
    if (!point || !frame) return;
    const { time, std, error } = (frame.origin === undefined ? series.past : series.future) ?? series.past;
    const near = time.reduce((best, own, n) => (Math.abs(own - frame.time) < Math.abs(time[best] - frame.time) ? n : best), 0);
    const deviation = (frame.error * std[near]) / error[near];
    const value = part === "std" ? deviation : frame.point?.[part];
    const band = part === "field" && deviation ? ` ± ${fixed(BAND * deviation, deviation / 5)}` : "";
    write($("series").querySelector("b"), `${band ? fixed(value, deviation / 5) : brief(value, part === "field" ? 6 : 2)}${band} ${this.scene.units}`);
  }
}
