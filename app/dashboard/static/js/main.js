/** Shows the view that the address names, as in `#/losses?model=ID` or `#/jobs/ID`. */

import { acceptDrops } from "./data/drop.js";
import { dataView } from "./data/view.js";
import { fill } from "./dom.js";
import { fitView } from "./fits/view.js";
import { reopenedJobView } from "./jobs/reopened.js";
import { jobsView } from "./jobs/view.js";
import { lossView } from "./losses/view.js";
import { modelView } from "./models/view.js";
import { stressView } from "./stress/view.js";
import { offerKey } from "./ui/key.js";

/**
 * A view is built once and keeps its state while another is shown.
 * @typedef {object} View
 * @property {HTMLElement} element
 * @property {(query: URLSearchParams, id?: string) => void} enter
 */

/** @type {Map<string, () => View>} */
const VIEWS = new Map([
  ["losses", lossView],
  ["stress", stressView],
  ["fit", fitView],
  ["model", modelView],
  ["data", dataView],
  ["jobs", jobsView],
]);
const built = new Map();

function showView() {
  const [path, query] = location.hash.split("?");
  const [, asked, id] = path.split("/");
  const name = VIEWS.has(asked) ? asked : "losses";
  const build = name === "jobs" && id ? reopenedJobView : VIEWS.get(name);
  if (!built.has(build)) built.set(build, build());
  const view = built.get(build);

  for (const link of document.querySelectorAll("nav a")) {
    const current = link.hash === `#/${name}`;
    link.ariaCurrent = current ? "page" : null;
    if (current) document.title = `${link.textContent} · creditloss`;
  }
  fill(document.querySelector("main"), view.element);
  view.enter(new URLSearchParams(query), id);
}

offerKey(document.querySelector("#key"));
acceptDrops((file) => {
  // Not by `location.hash`, whose event would come too late for the line after.
  if (!location.hash.startsWith("#/data")) history.pushState(null, "", "#/data");
  showView();
  built.get(dataView).take(file);
});
addEventListener("hashchange", showView);
showView();
