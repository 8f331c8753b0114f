// The links: each once, with its rates.

import { empty, h, render, table } from "./dom.js";
import { amount, bitrate, count, natural } from "./format.js";

const mostRows = 100;

// linksOf gives a pseudowire from the side of the selected router, if that is on it.
export function linksOf({ fleet, selected }) {
  const routers = new Map(fleet.routers.map((router) => [router.name, router]));
  const far = (port) => routers.get(port.far_router)?.ports.find(({ name }) => name === port.far_port);
  const rank = (name, port) => `${name === selected ? 0 : 1} ${name} ${port}`;
  return fleet.routers.flatMap((router) => router.ports
    .filter((port) => port.kind)
    .filter((port) => !far(port) || rank(router.name, port.name) < rank(port.far_router, port.far_port))
    .map((port) => ({ router, port: { rates: mirrored(far(port)?.rates), ...port } })));
}

// A router that moves has no rates of its own, but its neighbour counts the same link.
const mirrored = (r) => r && { rx_bits: r.tx_bits, tx_bits: r.rx_bits, rx_packets: r.tx_packets, tx_packets: r.rx_packets };

export const load = (port) => (port.rates ? port.rates.rx_bits + port.rates.tx_bits : 0);

export const farEnd = (port) =>
  ({ pseudowire: `${port.far_router}:${port.far_port}`, cable: `${port.far_port} on ${port.far_host}` })[port.kind] ?? port.far_port;

export function renderLinks(section, state) {
  const router = state.fleet.routers.find((r) => r.name === state.selected);
  let links = linksOf(state).filter((link) => router
    ? link.router === router
    : state.matches(link.router.name, link.router.host, link.port.far_router, link.port.far_host));
  const all = links.length;
  if (all > mostRows) links = links.sort((a, b) => load(b.port) - load(a.port)).slice(0, mostRows);
  links.sort((a, b) => natural(a.router.name, b.router.name) || natural(a.port.name, b.port.name));

  render(section,
    h("h2", null, router ? `Links of ${router.name}` : "Links",
      h("small", null, router ? describe(router) : all > mostRows ? `the ${mostRows} busiest of ${all}` : count(all, "link"))),
    router?.problem && h("p", { class: "problem" }, router.problem),
    all === 0 ? empty("No links.") : table(["Port", "Leads to", "Kind", ">In", ">Out", ">Packets/s", ">Drops/s"], links.map(row)));
}

const describe = (router) => `${router.daemon}, ${router.dataplane} data plane, ${router.state} on ${router.host}`;

function row({ router, port }) {
  const r = port.rates;
  return {
    cells: [
      `${router.name}:${port.name}`, farEnd(port), port.kind, bitrate(r?.rx_bits), bitrate(r?.tx_bits),
      amount(r && r.rx_packets + r.tx_packets), h("span", { class: r?.dropped > 0 && "problem" }, amount(r?.dropped)),
    ],
  };
}
