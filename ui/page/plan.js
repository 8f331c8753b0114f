// A plan's before and after. The page only asks what a plan would be.

import { empty, h, render, table } from "./dom.js";
import { count, duration, percent, some } from "./format.js";

export async function fetchPlan(goal) {
  try {
    return await (await fetch(`plans/${goal}`)).json();
  } catch (error) {
    return { error: `vroom ui does not answer: ${error.message}` };
  }
}

export function renderPlan(section, state) {
  const { goal, plan, error } = state.plan ?? {};
  render(section,
    h("h2", null, "Plan", h("small", null, plan ? `vroom plan ${goal} --apply would do this` : "nothing is moved from here")),
    h("p", { class: "actions" }, ["consolidate", "rebalance"].map((name) =>
      h("button", { type: "button", "data-plan": name, "aria-pressed": String(name === goal) }, `Show ${name}`))),
    error ? h("p", { class: "problem" }, error) : plan ? details(plan) : goal && empty("Planning…"));
}

const figures = [
  ["Hosts on", (s) => s.hosts_on],
  ["Power", (s) => s.watts && `${Math.round(s.watts).toLocaleString("en")} W`],
  ["Cost an hour", (s) => s.cost_per_hour && s.cost_per_hour.toFixed(2)],
  ["Highest host load", (s) => s.host_load && percent(s.host_load)],
  ["Highest link load", (s) => s.links?.length && percent(s.link_load)],
  ["Stretch", (s) => s.stretch_ms && duration(s.stretch_ms)],
  ["Single points of failure", (s) => String(s.single_points_of_failure?.length ?? 0)],
  ["Most routers on one host", (s) => s.worst_host_loss],
];

function details({ before, after, steps, notes }) {
  const later = new Map(after.hosts.map((host) => [host.name, host]));
  const moves = (steps ?? []).flatMap((step, i) => step.map((move) => ({ cells: [i + 1, move.router, `${move.from} → ${move.to}`] })));
  return [
    h("div", { class: "compare" },
      table(["", ">Before", ">After"], figures.filter(([, of]) => of(before) || of(after))
        .map(([name, of]) => ({ cells: [name, of(before) || "0", of(after) || "0"] }))),
      moves.length === 0 ? empty("No router needs to move.") : table(["Step", "Router", "Move"], moves)),
    table(["Host", "Before", "After"], before.hosts.map((host) => ({ cells: [host.name, carried(host), carried(later.get(host.name))] }))),
    notes?.length > 0 && h("ul", { class: "muted" }, notes.map((note) => h("li", null, note))),
  ];
}

function carried({ routers, load, status, needed }) {
  if (!routers?.length) return h("span", { class: "muted", title: needed }, status === "up" ? "empty" : status);
  return h("span", { title: some(routers, 50) },
    load > 0 && h("meter", { value: load, high: 0.8, optimum: 0, title: `${percent(load)} load` }), routers.length > 3 ? count(routers.length, "router") : some(routers));
}
