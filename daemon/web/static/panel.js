// One picture of the field with its legend, and what a pointer does on it.

import { copyOf, write } from "./browser.js";
import { PALETTES, drawBar, extremes } from "./canvas.js";
import { Flat } from "./flat.js";
import { Solid } from "./solid.js";
import { brief, fixed } from "./words.js";

const SLIP = 6; // pixels that a click may move
const NEAR = 10; // pixels from a mark, within which the pointer is on it

export class Panel {
  pointer = null;

  // `model` is null unless the field has three axes. `on` has `choose(at)` and `turn()`.
  constructor(scene, model, on) {
    Object.assign(this, { scene, model, on, figure: copyOf("panel") });
    const canvas = this.part("map");
    this.view = model ? new Solid(canvas, model, scene.axes) : new Flat(canvas, scene.ticks);
    Object.assign(canvas.style, { aspectRatio: this.view.shape, maxWidth: `calc(${this.view.shape} * var(--tallest))` });
    const spans = scene.axes.map(({ name, units }, axis) => {
      const [low, high] = model ? scene.box.map((corner) => corner[axis]) : scene.ticks[axis];
      return `${name} ${brief(low)} to ${brief(high)} ${units ?? ""}`.trim();
    });
    write(this.part("extent"), spans.join(", "));
    this.part("legend").hidden = Boolean(this.view.isLine);
    this.listen(canvas);
  }

  part(name) {
    return this.figure.querySelector(`.${name}`);
  }

  show(kind, title, values, marks, fit) {
    const [low, high] = (this.range = this.rangeOf(kind, values, fit));
    Object.assign(this, { kind, fit, marks });
    this.view.draw(values, this.range, PALETTES[kind], marks);
    drawBar(this.part("bar"), PALETTES[kind]);
    const [least, most] = extremes(values);
    const slack = (high - low) / 100;
    const { units } = this.scene;
    write(this.part("title"), this.view.isLine && units ? `${title} (${units})` : title);
    write(this.part("low"), `${least < low - slack ? "≤ " : ""}${fixed(low, slack)} ${units}`);
    write(this.part("high"), `${most > high + slack ? "≥ " : ""}${fixed(high, slack)} ${units}`);
    this.readOut();
  }

  // A scale that fits follows the values out at once and in slowly, so that it does not flicker.
  rangeOf(kind, values, fit) {
    const [low, high] = extremes(values);
    const [trainedLow, trainedHigh] = this.scene.range;
    const isValue = kind === "field" || kind === "truth";
    if (isValue && !fit) return this.view.isLine ? [Math.min(low, trainedLow), Math.max(high, trainedHigh)] : this.scene.range;
    const least = 1e-6 * (trainedHigh - trainedLow);
    const reach = Math.max(-low, high, least);
    const wanted = isValue ? [low, Math.max(high, low + least)] : [kind === "std" ? 0 : -reach, reach];
    const last = this.kind === kind && this.fit === fit ? this.range : wanted;
    if (last[1] - last[0] > 2 * (wanted[1] - wanted[0])) return wanted;
    return [Math.min(last[0], wanted[0]), Math.max(last[1], wanted[1])];
  }

  under(pointer) {
    const distance = (mark) => Math.hypot(...pointer.map((value, n) => value - this.view.project(mark.at)[n]));
    const mark = this.marks?.find((own) => own.id !== undefined && distance(own) < NEAR);
    return { mark, ...this.view.locate(pointer) };
  }

  readOut() {
    const { mark, value, at } = this.pointer && this.range ? this.under(this.pointer) : {};
    const reading = at ? `${fixed(value, (this.range[1] - this.range[0]) / 1e4)} ${this.scene.units} at ${place(this.scene, at)}` : "";
    write(this.part("pointer"), reading);
    this.part("map").title = mark?.id ?? "";
  }

  listen(canvas) {
    const fingers = new Map();
    const spread = () => (([a, b]) => (b ? Math.hypot(a[0] - b[0], a[1] - b[1]) : 1))([...fingers.values()]);
    let moved = 0;
    canvas.onpointerdown = (event) => {
      moved = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, [event.clientX, event.clientY]);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      this.pointer = [event.offsetX, event.offsetY];
      if (!fingers.has(event.pointerId)) return this.readOut();
      const [[x, y], before] = [fingers.get(event.pointerId), spread()];
      fingers.set(event.pointerId, [event.clientX, event.clientY]);
      moved += Math.hypot(event.clientX - x, event.clientY - y);
      if (!this.model || moved < SLIP) return;
      if (fingers.size > 1) this.model.turn(0, 0, spread() / (before || 1));
      else this.model.turn(event.clientX - x, event.clientY - y);
      this.on.turn();
    };
    canvas.onpointerup = (event) => {
      if (!fingers.delete(event.pointerId) || moved >= SLIP || !this.range) return;
      const { mark, at } = this.under((this.pointer = [event.offsetX, event.offsetY]));
      this.readOut();
      if (mark ?? at) this.on.choose(mark?.at ?? at);
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onmouseleave = () => {
      this.pointer = null;
      this.readOut();
    };
  }
}

// Coordinates to a thousandth of the field's size, wherever its origin is.
export function place({ box }, at) {
  return at.map((value, axis) => fixed(value, (box[1][axis] - box[0][axis]) / 1000)).join(", ");
}
