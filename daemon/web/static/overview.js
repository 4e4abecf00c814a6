// Every stream and asset in a table, with those that need attention first.

import { $, Loop, get, link, pace, say, trouble, write } from "./browser.js";
import { alarmStates, brief, lasting, named, verdict } from "./words.js";

const POLL_MS = 3000;
const RANKS = { alarmed: 0, bad: 1, doubt: 2, "": 3, good: 4 };
const order = new Intl.Collator(undefined, { numeric: true });

function describe(line) {
  const [mood, sentence, word] = verdict(line);
  const alarms = alarmStates(line);
  const raised = alarms.filter(({ active }) => active).map(({ name }) => name);
  const unknown = alarms.filter(({ active }) => active === null).length;
  const out = line.sensors_out ? `, ${line.sensors_out} sensor${line.sensors_out > 1 ? "s" : ""} out` : "";
  const errors = (line.errors ?? []).map(([name, value, units]) => `${name.replace(/_?error$/, "")} ±${brief(value, 2)} ${units ?? ""}`.trim().replaceAll(" ", "\u00a0"));
  const age = line.now - line.time;
  const cells = [
    line.problem ? sentence : (out && word.startsWith("Live") ? "Live" : word) + out,
    [...raised, unknown && `${unknown} unknown`].filter(Boolean).join(", ") || (alarms.length ? "All clear" : ""),
    line.time === undefined ? "" : Math.abs(age) < 2 ? "now" : `${lasting(Math.abs(age))} ${age > 0 ? "ago" : "ahead"}`,
    errors.join(", "),
  ];
  const rank = raised.length ? "alarmed" : mood === "good" && (unknown || out) ? "doubt" : mood;
  return { ...line, name: named(line.stream, line.asset), mood, rank, sentence, word, cells };
}

function makeRow({ stream, asset, name }) {
  const row = document.createElement("tr");
  row.insertCell().append(Object.assign(document.createElement("a"), { href: link({ stream, asset }), textContent: name }));
  for (let cell = 0; cell < 4; cell++) row.insertCell();
  return row;
}

export class Overview {
  lines = [];
  rows = new Map();

  constructor() {
    $("assets").replaceChildren();
    $("filter").oninput = () => this.list();
    document.title = "gappyd";
    this.loop = new Loop(() => this.poll(), (error) => {
      say(trouble(error));
      $("overview").classList.add("old");
    });
  }

  close() {
    this.closed = true;
    this.loop.stop();
  }

  async poll() {
    const lines = await get("overview");
    if (this.closed || document.hidden) return 0;
    this.lines = lines.map(describe).sort((a, b) => RANKS[a.rank] - RANKS[b.rank] || order.compare(a.name, b.name));
    $("overview").classList.remove("old");
    this.list();
    const counts = new Map();
    for (const { word } of this.lines) counts.set(word.split(",")[0], (counts.get(word.split(",")[0]) ?? 0) + 1);
    const states = [...counts].map(([word, count]) => `${count} ${word.toLowerCase()}`).join(", ");
    const moods = new Set(this.lines.map(({ mood }) => mood));
    say([moods.has("bad") || moods.has("doubt") ? "doubt" : moods.has("") ? "" : "good", states]);
    const alarmed = this.lines.filter(({ rank }) => rank === "alarmed").length;
    say(["bad", alarmed ? `${alarmed} with an alarm` : ""], $("alarm-banner"));
    document.title = `${alarmed ? "Alarm · " : ""}gappyd`;
    return Math.min(pace * POLL_MS, 3 * POLL_MS);
  }

  // Rows are kept and moved, so that a click or the focus survives an update.
  list() {
    const wanted = $("filter").value.trim().toLowerCase();
    const rows = new Map();
    this.lines.forEach((line, place) => {
      const key = JSON.stringify([line.stream, line.asset]);
      const row = this.rows.get(key) ?? makeRow(line);
      rows.set(key, row);
      line.cells.forEach((text, cell) => write(row.cells[cell + 1], text));
      row.cells[1].title = line.sentence;
      Object.assign(row, { className: `${line.rank} ${line.mood}`, hidden: !line.name.toLowerCase().includes(wanted) });
      if ($("assets").children[place] !== row) $("assets").insertBefore(row, $("assets").children[place] ?? null);
    });
    for (const [key, row] of this.rows) if (!rows.has(key)) row.remove();
    this.rows = rows;
  }
}
