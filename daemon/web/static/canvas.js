// What all drawings share: colours, a prepared canvas, marks and round numbers.

const SEQUENTIAL = [[45, 20, 90], [55, 90, 145], [30, 150, 140], [110, 200, 90], [250, 230, 50]];
const DIVERGING = [[30, 90, 170], [140, 190, 220], [247, 247, 247], [240, 160, 130], [175, 25, 40]];
const WARM = [[20, 10, 40], [110, 30, 115], [200, 60, 100], [250, 150, 90], [252, 245, 190]];
const SHADES = 256;
const MARKS = { fine: "#1b9e4b", held: "#e8b64a", missing: "#8a929c", fault: "#e0281e", virtual: "#1b2027" };

function shades(stops) {
  return new Uint8Array(3 * SHADES).map((_, at) => {
    const place = (Math.floor(at / 3) / SHADES) * (stops.length - 1);
    const stop = Math.floor(place);
    return stops[stop][at % 3] + (place - stop) * (stops[stop + 1][at % 3] - stops[stop][at % 3]);
  });
}

const [sequential, diverging, warm] = [SEQUENTIAL, DIVERGING, WARM].map(shades);
export const PALETTES = { field: sequential, truth: sequential, error: diverging, discrepancy: diverging, std: warm };

const scratch = document.createElement("canvas");

// A picture of `values`, row by row, that is clear where they are NaN. `light` darkens each pixel.
export function paint(values, columns, [low, high], palette, light = null) {
  const image = new ImageData(columns, values.length / columns);
  const { data } = image;
  const scale = SHADES / (high - low || 1);
  for (let pixel = 0; pixel < values.length; pixel++) {
    if (Number.isNaN(values[pixel])) continue;
    const shade = 3 * Math.floor(Math.min(Math.max((values[pixel] - low) * scale, 0), SHADES - 1));
    const share = light ? light[pixel] : 1;
    for (let channel = 0; channel < 3; channel++) data[4 * pixel + channel] = palette[shade + channel] * share;
    data[4 * pixel + 3] = 255;
  }
  Object.assign(scratch, { width: image.width, height: image.height }).getContext("2d").putImageData(image, 0, 0);
  return scratch;
}

export function drawBar(canvas, palette) {
  const [context, width, height] = prepare(canvas);
  context.drawImage(paint(new Float32Array(SHADES).map((_, n) => n), SHADES, [0, SHADES], palette), 0, 0, width, height);
}

// A cleared context in CSS pixels, with its size.
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { font: "12px system-ui, sans-serif", lineJoin: "round", textBaseline: "middle" });
  return [context, width, height];
}

const colours = new Map();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => colours.clear());

// One of the style sheet's, as it comes out in the light or the dark.
export function colour(name) {
  if (!colours.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return colours.get(name);
}

// Text with a rim, so that it can be read on anything.
export function caption(context, text, x, y, align = "left", ink = "faint") {
  Object.assign(context, { textAlign: align, strokeStyle: colour("card"), fillStyle: colour(ink), lineWidth: 3 });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

// A line through [x, y] pairs, which lifts at one that is null or not finite.
export function stroke(context, points, ink, width = 2, dashes = []) {
  context.beginPath();
  let lifted = true;
  for (const point of points) {
    const lifts = !Number.isFinite(point?.[0] + point?.[1]);
    if (!lifts && lifted) context.moveTo(point[0] - 0.01, point[1]);
    if (!lifts) context.lineTo(...point);
    lifted = lifts;
  }
  context.setLineDash(dashes);
  Object.assign(context, { strokeStyle: colour(ink), lineWidth: width, lineCap: "round" }).stroke();
  context.setLineDash([]);
}

// A sensor is a dot, a virtual one a diamond, and the chosen point a ring.
export function drawMark(context, [x, y], { kind, other }, hidden = false) {
  const radius = other ? 3.5 : 5.5; // a sensor of another variable is smaller
  context.globalAlpha = hidden ? 0.4 : 1;
  context.beginPath();
  if (kind === "virtual") [[7, 0], [0, 7], [-7, 0], [0, -7]].forEach(([dx, dy]) => context.lineTo(x + dx, y + dy));
  else context.arc(x, y, kind === "chosen" ? 9 : radius, 0, 2 * Math.PI);
  context.closePath();
  if (kind === "chosen") Object.assign(context, { strokeStyle: "#000", lineWidth: 5 }).stroke();
  else Object.assign(context, { fillStyle: MARKS[kind] }).fill();
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 2 }).stroke();
  context.globalAlpha = 1;
}

export function extremes(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 0];
}

// Up to about `most` round numbers within a range, and their step.
export function roundNumbers([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (factor * power * most) >= 0.999 * (high - low));
  if (!(step > 0)) return [[], 1];
  const first = Math.ceil(low / step);
  return [Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step), step];
}
