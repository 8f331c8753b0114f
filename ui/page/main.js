// Holds the page's state, and draws it again when the server or the user changes it.

import { h, render } from "./dom.js";
import { count } from "./format.js";
import { renderHistory } from "./history.js";
import { renderLinks } from "./links.js";
import { renderMap } from "./map.js";
import { renderMigration } from "./migration.js";
import { fetchPlan, renderPlan } from "./plan.js";
import { renderReports } from "./reports.js";

const state = {
  // The server's topics.
  fleet: { hosts: [], routers: [] }, running: [], history: [], reports: { reports: [] },
  connected: false,
  // The user's choices: a router's name, a migration's id, a plan.
  selected: null, chosen: null, plan: null, filter: "",
  matches: (...names) => !state.filter || names.some((name) => name?.toLowerCase().includes(state.filter)),
};

const part = (id) => document.getElementById(id);

function draw() {
  document.body.classList.toggle("stale", !state.connected);
  render(part("summary"), summary());
  renderMap(part("map"), state);
  renderMigration(part("migration"), state);
  renderLinks(part("links"), state);
  renderHistory(part("history"), state);
  renderReports(part("reports"), state);
  renderPlan(part("plan"), state);
}

function summary() {
  if (!state.connected) return h("span", { class: "problem" }, "vroom ui does not answer. This is the last that it said.");
  const { hosts, routers, problem } = state.fleet;
  const silent = hosts.filter((host) => host.silence).length;
  const troubled = routers.filter((router) => router.problem).length;
  return [
    `${count(routers.length, "router")} on ${count(hosts.length, "host")}`,
    state.running.length > 0 && `, ${state.running.length} moving`,
    silent > 0 && h("span", { class: "problem" }, `; no answer from ${count(silent, "host")}`),
    troubled > 0 && h("span", { class: "problem" }, `; a problem with ${count(troubled, "router")}`),
    problem && h("span", { class: "problem" }, `; ${problem}`),
  ];
}

let frame = 0;
function change(changes) {
  Object.assign(state, changes);
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

const events = new EventSource("events");
for (const topic of ["fleet", "running", "history", "reports"]) {
  events.addEventListener(topic, (event) => change({ [topic]: JSON.parse(event.data), connected: true }));
}
events.addEventListener("error", () => change({ connected: false }));

document.addEventListener("click", async (event) => {
  const { router, migration, plan } = event.target.closest("button")?.dataset ?? {};
  if (router) change({ selected: router === state.selected ? null : router });
  if (migration) {
    change({ chosen: migration === state.chosen ? null : migration });
    part("migration").scrollIntoView({ block: "nearest" });
  }
  if (plan) {
    const asked = { goal: plan };
    change({ plan: asked });
    const answer = await fetchPlan(plan);
    if (state.plan === asked) change({ plan: { ...asked, ...answer } });
  }
});
part("filter").addEventListener("input", (event) => change({ filter: event.target.value.trim().toLowerCase() }));
addEventListener("keydown", (event) => event.key === "Escape" && change({ selected: null, chosen: null }));
addEventListener("resize", () => change({}));

// The theme is the system's, until the user picks the other.
const system = matchMedia("(prefers-color-scheme: dark)");
const isDark = () => system.matches !== (localStorage.getItem("opposite-theme") === "true");
const paint = () => (document.documentElement.dataset.theme = isDark() ? "dark" : "light");
system.addEventListener("change", paint);
part("theme").addEventListener("click", () => {
  localStorage.setItem("opposite-theme", String(isDark() === system.matches));
  paint();
});
paint();
