// A field of one or two axes on a canvas. Like a solid, it can `draw`, `locate` and `project`.

import { clamp } from "./browser.js";
import { caption, drawMark, paint, prepare, roundNumbers, stroke } from "./canvas.js";
import { fixed } from "./words.js";

const MARGIN = 11; // pixels around a map, so that a mark on the edge is seen whole
const LABELS = 56; // pixels left of a line

export class Flat {
  // `ticks` holds [first, last, count] for x and, unless the field is a line, for y.
  constructor(canvas, ticks) {
    Object.assign(this, { canvas, ticks, isLine: ticks.length === 1 });
    const [x, y] = ticks;
    this.left = y ? MARGIN : LABELS;
    this.shape = y ? clamp((x[1] - x[0]) / (y[1] - y[0]), 0.5, 5) : 1.7;
  }

  draw(values, range, palette, marks) {
    Object.assign(this, { values, range });
    const [context, outerWidth, outerHeight] = prepare(this.canvas);
    const [width, height] = [outerWidth - 2 * MARGIN, outerHeight - 2 * MARGIN];
    const columns = this.ticks[0][2];
    if (this.isLine) {
      const [levels, step] = roundNumbers(range, 5);
      for (const level of levels) stroke(context, [0, 1].map((end) => this.place(end, this.height(level))), "rule", 1);
      stroke(context, Array.from(values, (value, n) => this.place(n / (columns - 1), this.height(value))), "line");
      for (const level of levels) caption(context, fixed(level, step), LABELS - 9, this.place(0, this.height(level))[1], "right");
    } else {
      context.save();
      context.transform(1, 0, 0, -1, 0, outerHeight);
      context.drawImage(paint(values, columns, range, palette), 0.5, 0.5, columns - 1, this.ticks[1][2] - 1, MARGIN, MARGIN, width, height);
      context.restore();
    }
    for (const mark of marks) drawMark(context, this.project(mark.at), mark);
  }

  project(at) {
    const [x, y] = this.ticks.map(([first, last], axis) => (at[axis] - first) / (last - first));
    return this.place(x, y ?? this.height(this.values[Math.round(x * (this.values.length - 1))] || 0));
  }

  // The value under a pixel of the canvas, and its coordinates; or null.
  locate([x, y]) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const shares = [(x - this.left) / (width - this.left - MARGIN), 1 - (y - MARGIN) / (height - 2 * MARGIN)];
    const steps = this.ticks.map(([, , count], axis) => Math.round(clamp(shares[axis], 0, 1) * (count - 1)));
    const at = this.ticks.map(([first, last, count], axis) => first + ((last - first) * steps[axis]) / (count - 1));
    const value = this.values?.[steps[0] + (steps[1] ?? 0) * this.ticks[0][2]];
    return Number.isFinite(value) ? { value, at } : null;
  }

  height(value) {
    return (value - this.range[0]) / (this.range[1] - this.range[0] || 1);
  }

  place(x, y) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    return [this.left + x * (width - this.left - MARGIN), MARGIN + (1 - y) * (height - 2 * MARGIN)];
  }
}
