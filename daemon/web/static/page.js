// Shows the overview or one asset, whichever the address asks for.

import { Asset } from "./asset.js";
import { $, Loop, get, link, offer, say, trouble, wished } from "./browser.js";
import { Overview } from "./overview.js";
import { named } from "./words.js";

const LIST_MS = 10000;

let pairs = [];
let shown = null;

function route(afresh) {
  const wish = wished();
  const [stream, asset] = pairs.length === 1 ? pairs[0] : [wish.stream, wish.asset ?? ""];
  const key = stream ? JSON.stringify([stream, asset]) : "";
  offer($("picker"), pairs.map((pair) => [JSON.stringify(pair), named(...pair)]), key);
  $("picker").hidden = !key;
  $("home").hidden = !key || pairs.length < 2;
  if (shown?.key === key && !afresh) return;
  shown?.close();
  $("overview").hidden = Boolean(key);
  $("asset").hidden = $("choices").hidden = true;
  say(["", "Connecting"]);
  say(["", ""], $("alarm-banner"));
  shown = Object.assign(key ? new Asset(stream, asset, () => route(true)) : new Overview(), { key });
}

$("picker").onchange = () => {
  const [stream, asset] = JSON.parse($("picker").value);
  location.hash = link({ stream, asset });
};
addEventListener("hashchange", () => pairs.length && route(true));
// Or the tab's title would go on vouching for a state that nobody checks.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return;
  say(["", "Paused while this tab is hidden"]);
  document.title = "Paused · gappyd";
});

new Loop(
  async () => {
    pairs = await get("streams");
    route(false);
    return pairs.length === 1 && !shown.hasFrame ? LIST_MS / 10 : LIST_MS; // a fleet's first asset may come
  },
  (error) => shown || say(trouble(error)),
);
