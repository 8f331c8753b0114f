// The hosts with their routers, and over them the pseudowires.

import { badge, empty, h, render, svg } from "./dom.js";
import { bitrate, count, natural } from "./format.js";
import { linksOf, load } from "./links.js";

// More wires than this hide what they join, so then only those of interest are drawn.
const mostWires = 60, mostLabels = 8;
const crowd = 40;

export function renderMap(map, state) {
  const moves = new Map(state.running.filter((m) => m.from !== m.to).map((m) => [m.router, m]));
  const hosts = state.fleet.hosts.map((host) => card(host, state, moves)).filter(Boolean);
  map.classList.toggle("crowded", state.fleet.routers.length > crowd);
  render(map.querySelector("#hosts"), hosts.length ? hosts : empty(state.filter ? "Nothing matches the filter." : "No hosts."));
  render(map.querySelector("#wires"), wires(map, state, moves));
}

function card(host, state, moves) {
  // A router that moves has a data plane on both hosts.
  const here = (r) => (moves.has(r.name) ? [moves.get(r.name).from, moves.get(r.name).to] : [r.host]).includes(host.name);
  const routers = state.fleet.routers.filter(here).sort((a, b) => natural(a.name, b.name));
  const shown = routers.filter((router) => state.matches(router.name, host.name));
  if (shown.length === 0 && !state.matches(host.name)) return null;
  return h("article", { class: ["host", host.silence && "silent"], "data-host": host.name, "data-key": host.name },
    h("h3", null, h("span", { class: "name", title: host.underlay }, host.name),
      host.cordoned && badge("warn", "cordoned"),
      host.silence ? badge("bad", "no answer") : h("small", null, routers.length ? count(routers.length, "router") : "empty")),
    h("div", { class: "routers" }, shown.map((router) => chip(router, host, moves.get(router.name), state))),
    host.silence && h("p", { class: "muted" }, host.silence));
}

function chip(router, host, move, state) {
  const rated = router.ports.filter((port) => port.rates);
  const rate = rated.length ? rated.reduce((sum, port) => sum + port.rates.rx_bits, 0) : undefined;
  const role = move && (move.from === host.name ? "source" : "target");
  const healthy = router.state === "running" || router.state === "migrating";
  return h("button", {
    type: "button",
    class: ["router", role, !healthy && "down", router.problem && "troubled"],
    title: `${router.name}: ${router.problem || router.state}`,
    "aria-pressed": String(router.name === state.selected),
    "data-router": router.name, "data-key": router.name,
  },
  h("span", { class: "name" }, router.name),
  h("small", null, role ? { source: "leaving", target: "arriving" }[role] : healthy ? bitrate(rate) : router.state));
}

function wires(map, state, moves) {
  const origin = map.getBoundingClientRect(), places = new Map();
  for (const element of map.querySelectorAll(".router")) {
    const box = element.getBoundingClientRect(), name = element.dataset.router;
    places.set(name, (places.get(name) ?? new Map()).set(element.closest(".host").dataset.host,
      { x: box.x - origin.x + box.width / 2, y: box.y - origin.y + box.height / 2 }));
  }
  // A link stays on the source's data plane until its own turn comes.
  const place = (router, port) => {
    const move = moves.get(router), chips = places.get(router);
    return move ? chips?.get(move.moved_ports?.includes(port) ? move.to : move.from) : chips?.values().next().value;
  };
  const touches = ({ router, port }, wanted) => wanted(router.name) || wanted(port.far_router);
  const selected = (link) => touches(link, (name) => name === state.selected);

  let links = linksOf(state).filter(({ router, port }) => places.has(router.name) && places.has(port.far_router));
  if (links.length > mostWires) links = links.filter((link) => selected(link) || touches(link, (name) => moves.has(name)));
  const deepest = map.classList.contains("crowded") ? 50 : 130;
  return links.map((link) => {
    const a = place(link.router.name, link.port.name), b = place(link.port.far_router, link.port.far_port);
    return a && b && wire(a, b, link, selected(link) || touches(link, (name) => moves.has(name)), links.length <= mostLabels, deepest);
  });
}

function wire(a, b, { router, port }, selected, labelled, deepest) {
  const [dx, dy] = b.x >= a.x ? [b.x - a.x, b.y - a.y] : [a.x - b.x, a.y - b.y];
  // It sags, to pass below the routers that lie between its ends.
  const length = Math.hypot(dx, dy) || 1, sag = Math.min(36 + length / 9, deepest);
  const middle = { x: (a.x + b.x) / 2 - (sag * dy) / length, y: (a.y + b.y) / 2 + (sag * dx) / length };
  const control = { x: 2 * middle.x - (a.x + b.x) / 2, y: 2 * middle.y - (a.y + b.y) / 2 };
  const width = 1 + Math.max(0, Math.log10(load(port) + 1) - 4) / 2;
  return svg("g", { class: ["wire", selected && "selected"], "data-key": `${router.name}:${port.name}` },
    svg("path", { d: `M${a.x} ${a.y}Q${control.x} ${control.y} ${b.x} ${b.y}`, "stroke-width": width.toFixed(1) }),
    (selected || labelled) && port.rates && svg("text", { x: middle.x, y: middle.y + 4 }, bitrate(load(port))));
}
