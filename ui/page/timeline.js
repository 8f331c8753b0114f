// A migration against time: its phases, and below them where the control plane,
// the data planes and each link are.

import { svg } from "./dom.js";
import { bytes, clip, duration, millis } from "./format.js";

const margin = 96, rowHeight = 21, barHeight = 16, head = 36;
const narrowestPhase = 84, mostLinks = 8;

export function timeline(m, ports, width) {
  const t = moments(m), x = scale(t, width);
  const rows = [
    m.from !== m.to && ["control plane", controlPlane(m, t)],
    m.rounds && ["memory rounds", m.rounds.map((round) => ({ ...span(round), side: "source", idle: true, text: bytes(round.bytes) }))],
    ["old data plane", [{ from: 0, to: t.retired ?? t.end, side: "source", text: `forwards on ${m.from}` }]],
    ["new data plane", newDataPlane(m, t)],
    ...ports.slice(0, mostLinks).map((port) => [`link ${port}`, link(m, t, port)]),
    ports.length > mostLinks && [`${ports.length - mostLinks} more links`, []],
  ].filter(Boolean);
  const bottom = head + rows.length * rowHeight;
  const braces = [["remote control plane", t.thawed, t.cutover && t.retired], ["both forward", t.cutover, t.cutover && t.retired]]
    .filter(([, from]) => from !== undefined && t.committed);

  return svg("svg", { class: "timeline", viewBox: `0 0 ${width} ${bottom + 6 + 17 * braces.length}`, role: "img", "aria-label": "Timeline of the phases" },
    t.phases.map((phase) => svg("g", { class: "phase" },
      svg("path", { class: "rule", d: `M${x(phase.from)} 0V${bottom}` }),
      svg("text", { x: x(phase.from) + 5, y: 12, "font-weight": 600 }, phase.name),
      svg("text", { x: x(phase.from) + 5, y: 27, class: "faint" }, phase.took))),
    rows.map(([name, bars], i) => svg("g", { transform: `translate(0 ${head + i * rowHeight})` },
      svg("text", { x: margin - 8, y: 12, class: "faint end" }, clip(name, 16)),
      bars.filter((b) => b.from !== undefined).map((b) => bar(b, x)))),
    braces.map(([text, from, to], i) => svg("g", { transform: `translate(0 ${bottom + 4 + 17 * i})` },
      svg("path", { class: "brace", d: `M${x(from)} 2v5H${x(to ?? t.end)}v-5` }),
      svg("text", { x: x(from) - 6, y: 9, class: "faint end" }, text))));
}

const span = (part) => ({ from: millis(part.start), to: millis(part.start) + millis(part.duration) });

// moments are in milliseconds from the start, and undefined until they have come.
export function moments(m) {
  const phases = (m.phases ?? []).map((p) => ({ ...span(p), name: p.name, took: p.duration ? duration(millis(p.duration)) : "…" }));
  const phase = (name) => phases.find((p) => p.name === name), steps = m.freeze_steps ?? [];
  const known = Math.max(0, ...[phases, [m.rounds ?? [], steps, m.link_moves ?? []].flat().map(span)].flat().map((p) => p.to));
  const frozen = steps.length > 0 ? millis(steps[0].start) : undefined;
  return {
    phases, frozen,
    end: m.result === "RESULT_RUNNING" ? known + waited(m.id, known) : Math.max(known, phases.at(-1)?.from + 0.1 || 0),
    thawed: m.freeze && frozen !== undefined ? frozen + millis(m.freeze) : undefined,
    committed: steps.some((step) => step.name === "commit") || Boolean(phase("cutover")),
    built: (phase("precopy") ?? phase("clone"))?.from,
    cutover: phase("cutover")?.from,
    retired: phase("cleanup")?.from,
  };
}

// waited is the time since a record last grew. The host's clock may differ from this one.
let latest = {};
function waited(id, known) {
  if (latest.id !== id || latest.known !== known) latest = { id, known, at: performance.now() };
  return performance.now() - latest.at + 0.1;
}

// scale is linear within a phase, and gives the shortest room for its name.
function scale({ phases, end }, width) {
  const edges = [0, ...phases.slice(1).map((phase) => phase.from), end], n = edges.length - 1;
  const least = Math.min(narrowestPhase, (width - margin) / n), spare = width - margin - n * least - 1;
  return (time) => {
    const at = Math.min(Math.max(time, 0), end), i = Math.max(0, Math.min(n - 1, edges.findLastIndex((edge) => edge <= at)));
    const within = (at - edges[i]) / (edges[i + 1] - edges[i] || 1);
    return Math.round(margin + least * (i + within) + (spare * at) / (end || 1));
  };
}

function controlPlane(m, t) {
  return [
    { from: 0, to: t.frozen ?? t.end, side: "source", text: `runs on ${m.from}` },
    { from: t.frozen, to: t.thawed ?? t.end, side: "frozen", text: m.freeze ? `frozen ${duration(millis(m.freeze))}` : "frozen" },
    { from: t.thawed, to: t.end, side: t.committed ? "target" : "source", text: `runs on ${t.committed ? m.to : m.from}` },
  ];
}

function newDataPlane(m, t) {
  return [
    { from: t.built, to: t.cutover ?? t.end, side: "target", idle: true, text: "is cloned" },
    { from: t.cutover, to: t.end, side: "target", text: `forwards on ${m.to}` },
  ];
}

function link(m, t, port) {
  const move = m.link_moves?.find(({ name }) => name === port), moved = move && span(move).to;
  return [{ from: 0, to: moved ?? t.end, side: "source", thin: true }, { from: moved, to: t.end, side: "target", thin: true }];
}

function bar({ from, to, side, idle, thin, text }, x) {
  const left = x(from), width = Math.max(x(to) - left, 2), inset = thin ? 5 : 0;
  return svg("g", { class: ["bar", side, idle && "idle"] },
    text && svg("title", null, text),
    svg("rect", { x: left, y: inset, width, height: barHeight - 2 * inset, rx: 2 }),
    text && text.length * 6.3 + 8 < width && svg("text", { x: left + 5, y: 12 }, text));
}
