// Drawing along the clock's time: the axis, strips of states, traces, and a series with its band.

import { caption, colour, extremes, prepare, roundNumbers, stroke } from "./canvas.js";
import { brief, fixed, lasting, local } from "./words.js";

const STEPS = [1e-3, 0.005, 0.02, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY = 86400;
const GRAVITY = ["fine", "held", "missing", "fault"];
const LEAST_WIDTH = 3; // pixels, so that one bad frame in a month is seen
export const BAND = 2; // standard deviations

function begin(canvas, clock) {
  const [context, width, height] = prepare(canvas);
  Object.assign(context, { fillStyle: colour("future"), globalAlpha: 0.1 }).fillRect(clock.past * width, 0, width, height);
  context.globalAlpha = 1;
  return [context, width, height, (time) => width * clock.share(time)];
}

export function drawAxis(canvas, clock) {
  const [context, width, height, x] = begin(canvas, clock);
  const edge = clock.past * width;
  const least = ((clock.high - clock.low) * 64) / edge;
  const step = STEPS.find((own) => own >= least) ?? DAY * Math.ceil(least / DAY);
  const zone = 60 * new Date(1000 * clock.high).getTimezoneOffset();
  stroke(context, [[0, height - 7], [width, height - 7]], "rule", 3);
  for (let n = Math.ceil((clock.low - zone) / step); n * step + zone <= clock.high; n++) {
    const time = n * step + zone;
    const isDay = step >= DAY || (step >= 60 && (n * step) % DAY === 0);
    const [from, to] = isDay ? (step > 30 * DAY ? [0, 7] : [5, 10]) : step >= 60 ? [11, 16] : step >= 1 ? [11, 19] : [14, step < 0.1 ? 23 : 21];
    stroke(context, [[x(time), height - 16], [x(time), height - 7]], "faint", 1);
    if (x(time) > 24 && x(time) < edge - 24) caption(context, local(time + (step >= DAY ? 3600 : 0)).slice(from, to), x(time), height - 25, "center");
  }
  if (clock.past === 1) return;
  const words = `${width - edge > 110 ? "forecast " : ""}+${lasting(clock.horizon)}`;
  Object.assign(context, { fillStyle: colour("future"), textAlign: "right" }).fillText(words, width - 4, height - 25);
}

// `spans` are [from, to, kind]. The graver are drawn later, and none is too thin to see.
export function drawStrip(canvas, clock, spans) {
  const [context, width, height, x] = begin(canvas, clock);
  const edge = clock.past * width;
  for (const kind of GRAVITY) {
    context.fillStyle = colour(kind);
    for (const [from, to, own] of spans) {
      if (own !== kind || to < clock.low || from > clock.high) continue;
      const least = kind === "fine" ? 1 : LEAST_WIDTH;
      const left = Math.floor(Math.min(Math.max(x(from), 0), edge - least));
      context.fillRect(left, 3, Math.max(Math.ceil(Math.min(x(to), edge)) - left, least), height - 6);
    }
  }
}

// `points` are [time, value], with null at a gap.
export function drawTrace(canvas, clock, points) {
  const [context, width, height, x] = begin(canvas, clock);
  const top = extremes(points.map((point) => point?.[1]))[1];
  stroke(context, [[0, height - 2], [clock.past * width, height - 2]], "rule", 1);
  stroke(context, points.map((point) => point && [x(point[0]), height - 2 - ((height - 16) * (point[1] ?? NaN)) / (top || 1)]), "line", 1.5);
  if (top) caption(context, `up to ${brief(top, 2)}`, 2, 8);
}

export function drawSeries(canvas, clock, series, part, untrusted) {
  const [context, width, height, x] = begin(canvas, clock);
  const pointsOf = (own, place) => own.time.map((time, n) => ({
    time, x: place(time), value: own[part][n] ?? NaN, reach: part === "field" ? BAND * own.std[n] : 0, doubted: own.status[n] & untrusted,
  }));
  const past = pointsOf(series.past, x);
  const future = series.future && clock.past < 1 ? pointsOf(series.future, (time) => width * clock.shareAhead(time - series.origin)) : [];
  if (future.length && past.length && series.origin === past.at(-1).time) future.unshift(past.at(-1));
  // An untrusted frame's band may be vast, and would flatten all the others.
  const trusted = [...past, ...future].filter(({ doubted }) => !doubted);
  const [low, high] = extremes((trusted.length ? trusted : [...past, ...future]).flatMap(({ value, reach }) => [value - reach, value + reach]));
  const pad = 0.08 * (high - low) || 1e-3 * Math.abs(high) || 1;
  const y = (value) => (height * (high + pad - value)) / (high - low + 2 * pad);
  const [levels, step] = roundNumbers([low - pad / 2, high + pad / 2], 4);
  for (const level of levels) stroke(context, [[0, y(level)], [width, y(level)]], "rule", 1);

  const longest = Math.max(clock.pause, (clock.high - clock.low) / 90);
  const runs = [];
  past.forEach((point, n) => (n && point.time - past[n - 1].time <= longest ? runs.at(-1).push(point) : runs.push([point])));
  for (const run of [...runs, future]) {
    const ink = run === future ? "future" : "line";
    context.beginPath();
    for (const point of run) context.lineTo(point.x, y(point.value + point.reach));
    for (const point of [...run].reverse()) context.lineTo(point.x, y(point.value - point.reach));
    Object.assign(context, { fillStyle: colour(ink), globalAlpha: 0.2 }).fill();
    context.globalAlpha = 1;
    stroke(context, run.map((point) => [point.x, y(point.value)]), ink, 1.75, run === future ? [4, 4] : []);
    stroke(context, run.map((point) => (point.doubted ? [point.x, y(point.value)] : null)), "fault", 4);
  }
  for (const level of levels) caption(context, fixed(level, step), 2, y(level));
}
