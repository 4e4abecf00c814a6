// The pictures of one frame, and the controls that turn and cut them.

import { $, get, offer, unpack, write } from "./browser.js";
import { Panel } from "./panel.js";
import { Model } from "./solid.js";
import { brief, fixed } from "./words.js";

const TITLES = { field: "Reconstructed", std: "Standard deviation of", discrepancy: "Correction to" };
const KINDS = { ok: "fine", held: "held", missing: "missing" };

export const kindOf = (state) => KINDS[state] ?? "fault";
export const stateOf = (frame, id) => (Object.hasOwn(frame.sensors_out, id) ? frame.sensors_out[id] : frame.held.includes(id) ? "held" : "ok");

export async function getSurface(query) {
  const { corners, triangles } = await get("surface", query);
  return { corners: unpack(corners), triangles: unpack(triangles, Uint32Array) };
}

export class Field {
  // `skin` is null unless the field has three axes. `on` has `choose(at)` and `change()`.
  constructor(scene, skin, on) {
    Object.assign(this, { scene, model: skin && new Model(scene.box, skin) });
    const own = { choose: on.choose, turn: () => this.redraw() };
    this.panels = Array.from({ length: scene.truth ? 3 : 1 }, () => new Panel(scene, this.model, own));
    $("panels").replaceChildren(...this.panels.map((panel) => panel.figure));
    $("asset").className = scene.truth || this.panels[0].view.shape > 2.6 ? "wide" : "";
    $("cutting").hidden = !skin;
    write($("facts"), "");
    if (!skin) return;
    const axes = [["", "none"], ...scene.axes.map(({ name }, axis) => [axis, name])];
    offer($("cut-axis"), axes, "");
    $("cut-axis").onchange = $("cut-at").oninput = on.change;
    const act = (change) => () => (change(), this.redraw());
    $("closer").onclick = act(() => this.model.turn(0, 0, 1.3));
    $("farther").onclick = act(() => this.model.turn(0, 0, 1 / 1.3));
    $("upright").onclick = act(() => this.model.reset());
  }

  // The cut that the controls ask for, with its surface. It is shown once its values have come.
  async wantedCut(query) {
    $("cut-at").disabled = !$("cut-axis").value;
    if (!this.model || $("cut-at").disabled) return write($("cut-shown"), "") ?? null;
    const axis = Number($("cut-axis").value);
    const at = this.model.low[axis] + (this.model.size[axis] * $("cut-at").value) / $("cut-at").max;
    write($("cut-shown"), fixed(at, this.model.size[axis] / 200));
    const key = `${axis},${at}`;
    return this.model.cut?.key === key ? this.model.cut : { key, axis, at, ...(await getSurface({ ...query, cut: key })) };
  }

  show(frame, cut, part) {
    if (this.model && this.model.cut !== cut) this.model.setCut(cut);
    const pixels = Object.fromEntries(Object.entries(frame.pixels).map(([name, text]) => [name, unpack(text)]));
    Object.assign(this, { frame, pixels, part });
    this.draw();
    const { units, range, variables } = this.scene;
    const amount = (value) => fixed(value, (range[1] - range[0]) / 1000);
    const facts = [
      frame.frames && `${frame.frames} frame${frame.frames > 1 ? "s" : ""}`,
      `from ${frame.extremes.map(amount).join(" to ")} ${units}`,
      `expected error ${brief(frame.error, 2)} ${units}`,
      frame.origin === undefined && `residual ${brief(frame.residual, 2)} ${variables.length > 1 ? "of the fluctuation" : units}`,
      ...Object.entries(frame.virtual).map(([name, value]) => `◆ ${name} ${amount(value)} ${units}`),
      ...Object.entries(frame.parameters).map(([name, value]) => `${name} ${value?.toPrecision(3)}`),
    ];
    write($("facts"), facts.filter(Boolean).map((fact) => fact.trim().replaceAll(" ", "\u00a0")).join(" · "));
  }

  stamp(text) {
    write(this.panels[0].part("stamp"), text);
  }

  redraw() {
    this.due ??= requestAnimationFrame(() => {
      this.due = null;
      this.draw();
    });
  }

  draw() {
    const { scene, frame, pixels, part, panels } = this;
    if (!frame) return;
    const kind = (id) => (frame.origin === undefined ? kindOf(stateOf(frame, id)) : "missing");
    const chosen = this.point ? [{ at: this.point, kind: "chosen" }] : [];
    const marks = [
      ...scene.virtual.map((mark) => ({ ...mark, kind: "virtual" })),
      ...scene.sensors.filter(({ at }) => at).map((mark) => ({ ...mark, kind: kind(mark.id) })), // an input has no place
      ...chosen,
    ];
    const fit = $("fit").checked;
    const title = part === "field" && frame.origin !== undefined ? "Forecast" : TITLES[part];
    panels[0].show(part, `${title} ${scene.variable}`, pixels[part], marks, fit);
    if (!scene.truth) return;
    const truth = pixels.truth ?? pixels.field.map(() => NaN);
    const known = pixels.truth ? "" : ": not known";
    panels[1].show("truth", `Truth${known}`, truth, chosen, fit);
    panels[2].show("error", `Error${known}`, pixels.field.map((value, n) => value - truth[n]), chosen, fit);
  }
}
