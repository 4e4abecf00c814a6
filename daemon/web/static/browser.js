// The document, the address and the server. Names from users are only ever set as text.

const PATIENCE_MS = 30000;
const OVERDUE_MS = 6000; // after which what is shown counts as old, though the answer may still come

export const $ = (id) => document.getElementById(id);
export const copyOf = (template) => $(template).content.firstElementChild.cloneNode(true);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Text that is set anew loses its selection, and is read out again.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// `pairs` are [value, label]. A list that is replaced would close under the viewer's hand.
export function offer(select, pairs, chosen) {
  const key = JSON.stringify(pairs);
  if (select.offered !== key) select.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
  if (select.offered !== key || select.chosen !== chosen) select.value = chosen;
  Object.assign(select, { offered: key, chosen });
}

export function say([mood, text], element = $("banner")) {
  write(element, text);
  Object.assign(element, { className: mood, hidden: !text });
}

// What a reload or a bookmark should keep is in the address, after the #.
export const wished = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const present = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== ""));
export const link = (values) => `#${present(values)}`;
export const keep = (values) => history.replaceState(null, "", link({ ...wished(), ...values }));

export class Refusal extends Error {}

// By how many times the server asks for longer waits, so that viewers together cost it little.
export let pace = 1;

export async function get(path, query = {}) {
  const response = await fetch(`api/${path}?${present(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  pace = Number(response.headers.get("Gappy-Pace")) || 1;
  if (response.status === 401) location.reload(); // the token has changed
  if (response.status === 502 || response.status === 504) throw new Error(response.statusText); // from a proxy
  if (!response.ok) throw new Refusal((await response.text()).trim());
  return response.json();
}

export function trouble(error) {
  return ["bad", error instanceof Refusal ? `This cannot be shown: ${error.message}` : "The server does not answer, so what you see is old"];
}

export function unpack(text, Kind = Float32Array) {
  if (Uint8Array.fromBase64) return new Kind(Uint8Array.fromBase64(text).buffer);
  const letters = atob(text);
  return new Kind(new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at)).buffer);
}

// Runs `work` again and again, one at a time, and not while the tab is hidden.
// `work` returns the milliseconds to wait, which `wake` cuts short.
export class Loop {
  constructor(work, fail) {
    this.waking = new AbortController();
    document.addEventListener("visibilitychange", () => this.wake(), { signal: this.waking.signal });
    queueMicrotask(() => this.run(work, fail));
  }

  async run(work, fail) {
    while (!this.waking.signal.aborted) {
      this.woken = false;
      let wait = 60000;
      const overdue = setTimeout(() => this.waking.signal.aborted || fail(new Error("the server is slow")), OVERDUE_MS);
      try {
        if (!document.hidden) wait = await work();
      } catch (error) {
        wait = 2000;
        if (!this.waking.signal.aborted) fail(error);
      }
      clearTimeout(overdue);
      if (this.woken) continue;
      let timer;
      await new Promise((resume) => (timer = setTimeout((this.resume = resume), wait)));
      clearTimeout(timer);
    }
  }

  wake() {
    this.woken = true;
    this.resume?.();
  }

  stop() {
    this.waking.abort();
    this.wake();
  }
}
