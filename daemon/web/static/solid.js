// A field of three axes on a canvas: its skin, less what lies between a cut and the viewer.

import { clamp } from "./browser.js";
import { caption, drawMark, paint, prepare, stroke } from "./canvas.js";
import { Raster } from "./raster.js";

const MOST_PIXELS = 450000;
const TURN = 0.01; // radians for a pixel of dragging

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// What all panels of an asset share: the surfaces, and where they are seen from.
export class Model {
  constructor(box, skin) {
    Object.assign(this, { low: box[0], size: box[1].map((high, axis) => high - box[0][axis]), skin });
    this.reset();
    this.setCut(null);
  }

  reset() {
    Object.assign(this, { yaw: 0.6, pitch: 0.45, zoom: 1, version: {} });
  }

  turn(dx, dy, factor = 1) {
    const pitch = clamp(this.pitch + TURN * dy, -Math.PI / 2, Math.PI / 2);
    Object.assign(this, { yaw: this.yaw - TURN * dx, pitch, zoom: clamp(this.zoom * factor, 0.5, 8), version: {} });
  }

  // `cut` is null, or has an `axis`, where it is `at`, and its `corners` and `triangles`.
  setCut(cut) {
    const corners = new Float32Array(this.skin.corners.length + (cut?.corners.length ?? 0));
    corners.set(this.skin.corners);
    if (cut) corners.set(cut.corners, this.skin.corners.length);
    Object.assign(this, { cut, corners, version: {} });
  }

  // To the right, down, and towards the viewer. The third axis points up.
  directions() {
    const [sy, cy, sp, cp] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch), Math.cos(this.pitch)];
    return [[cy, sy, 0], [sp * sy, -sp * cy, -cp], [cp * sy, -cp * cy, sp]];
  }
}

export class Solid {
  shape = 1.25;

  constructor(canvas, model, axes) {
    Object.assign(this, { canvas, model, axes });
    canvas.classList.add("solid");
  }

  draw(values, range, palette, marks) {
    const [context, width, height] = prepare(this.canvas);
    if (!width || !height) return;
    this.values = values;
    this.rasterise(width, height);
    const { raster, model } = this;
    const pixels = new Float32Array(raster.depth.length);
    for (let pixel = 0; pixel < pixels.length; pixel++) pixels[pixel] = raster.blend(pixel, values);
    const corner = (bits) => this.project(model.low.map((low, axis) => low + ((bits >> axis) & 1) * model.size[axis]));
    for (let bits = 0; bits < 8; bits++) {
      for (const bit of [1, 2, 4]) if (!(bits & bit)) stroke(context, [corner(bits), corner(bits | bit)].map((p) => p.slice(0, 2)), "rule", 1);
    }
    context.drawImage(paint(pixels, raster.width, range, palette, raster.light), 0, 0, width, height);
    for (const mark of marks) drawMark(context, this.project(mark.at), mark, this.hides(mark.at));
    this.axes.forEach(({ name }, axis) => {
      const tip = (length) => [0, 1].map((n) => [36, height - 36][n] + length * this.directions[n][axis]);
      stroke(context, [tip(0), tip(20)], "faint", 1.5);
      caption(context, name, ...tip(28), "center");
    });
  }

  rasterise(width, height) {
    const { model } = this;
    this.density = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (width * height)));
    const [columns, rows] = [width, height].map((side) => Math.ceil(side * this.density));
    if (this.raster?.width !== columns || this.raster.height !== rows) this.raster = new Raster(columns, rows);
    else if (this.version === model.version) return;
    this.version = model.version;
    this.directions = model.directions();
    this.scale = (model.zoom * Math.min(0.94 * width, 1.05 * height)) / Math.hypot(...model.size);
    this.centre = [width / 2, height / 2, 0];

    const { corners, cut, skin } = model;
    const screen = new Float32Array(corners.length);
    this.directions.forEach(([x, y, z], n) => {
      const shift = this.centre[n] - (this.scale * dot(model.size, [x, y, z])) / 2;
      for (let at = 0; at < corners.length; at += 3) {
        screen[at + n] = this.density * (shift + this.scale * (x * corners[at] + y * corners[at + 1] + z * corners[at + 2]));
      }
    });
    const away = cut && (this.directions[2][cut.axis] > 0 ? 1 : -1);
    const kept = cut && new Float32Array(corners.length / 3).map((_, n) => away * (cut.at - model.low[cut.axis] - corners[3 * n + cut.axis]));
    this.raster.clear();
    if (cut) this.raster.add(screen, cut.triangles, skin.corners.length / 3);
    this.raster.add(screen, skin.triangles, 0, kept);
    this.raster.outline(10 * this.density);
  }

  project(at) {
    const offset = at.map((value, axis) => value - this.model.low[axis] - this.model.size[axis] / 2);
    return this.directions.map((direction, n) => this.centre[n] + this.scale * dot(offset, direction));
  }

  hides(at) {
    const [x, y, depth] = this.project(at).map((value) => value * this.density);
    return this.raster.depth[this.raster.pixel(x, y)] > depth + 6 * this.density;
  }

  // The value under a pixel of the canvas, and its coordinates; or null.
  locate([x, y]) {
    const pixel = this.raster?.pixel(x * this.density, y * this.density) ?? null;
    const value = pixel === null ? NaN : this.raster.blend(pixel, this.values);
    if (!Number.isFinite(value)) return null;
    return { value, at: this.model.low.map((low, axis) => low + this.raster.blend(pixel, this.model.corners, 3, axis)) };
  }
}
