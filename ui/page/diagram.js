// A migration as it stands: the two hosts, and which of them each link is on.

import { svg } from "./dom.js";
import { clip } from "./format.js";
import { farEnd } from "./links.js";
import { moments } from "./timeline.js";

const width = 330, sideWidth = 140, sideHeight = 84, portsAt = 150, mostPorts = 8;
const centre = { source: sideWidth / 2, target: width - sideWidth / 2 };

export function diagram(m, ports) {
  const t = moments(m), running = m.result === "RESULT_RUNNING", shown = ports.slice(0, mostPorts);
  const frozen = running && t.frozen !== undefined && t.thawed === undefined;
  const control = t.committed && m.from !== m.to ? "target" : "source";
  const planes = {
    source: m.result === "RESULT_DONE" ? null : { text: "data plane" },
    target: t.cutover !== undefined ? { text: "data plane" } : running && t.built !== undefined && { text: "cloning", idle: true },
  };
  return svg("svg", { class: "diagram", viewBox: `0 0 ${width} ${portsAt + 46}`, role: "img", "aria-label": "The links on the two hosts" },
    [["source", m.from], ["target", m.to]].map(([side, host]) =>
      svg("g", { class: side, transform: `translate(${centre[side] - sideWidth / 2} 0)` },
        svg("rect", { class: "side", x: 0.5, y: 0.5, width: sideWidth - 1, height: sideHeight, rx: 8 }),
        svg("text", { x: sideWidth / 2, y: 17, class: "middle", "font-weight": 600 }, clip(host, 16)),
        side === control && plane(26, { text: frozen ? "frozen" : "control plane", frozen }),
        planes[side] && plane(54, planes[side]))),
    shown.map((port, i) => wire(port, m.moved_ports?.includes(port.name) ? "target" : "source", (i + 0.5) / shown.length, shown.length)));
}

const plane = (y, { text, idle, frozen }) => svg("g", { class: ["plane", idle && "idle", frozen && "frozen"] },
  svg("rect", { x: 12, y, width: sideWidth - 24, height: 22, rx: 4 }),
  svg("text", { x: sideWidth / 2, y: y + 15, class: "middle" }, text));

function wire(port, side, share, all) {
  const x = width * share, top = centre[side] + (share - 0.5) * (sideWidth - 40), room = Math.floor(width / all / 6.5);
  return svg("g", { class: ["port", side], "data-port": port.name },
    svg("path", { d: `M${x} ${portsAt}C${x} ${portsAt - 40} ${top} ${sideHeight + 30} ${top} ${sideHeight - 8}` }),
    svg("circle", { cx: x, cy: portsAt, r: 4 }),
    svg("text", { x, y: portsAt + 20, class: "middle" }, clip(port.name, room)),
    svg("text", { x, y: portsAt + 35, class: "middle faint" }, clip(farEnd(port) ?? "", room)));
}
