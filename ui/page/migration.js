// One migration: the chosen one, or else the one under way, or else the last.

import { diagram } from "./diagram.js";
import { badge, empty, h, render, table } from "./dom.js";
import { bytes, clock, duration, millis, some, words } from "./format.js";
import { timeline } from "./timeline.js";

export const isMove = (m) => m.result !== "RESULT_FEASIBLE";

export const shownMigration = (state) =>
  [...state.running, ...state.history].find((m) => m.id === state.chosen) ?? state.running.at(-1) ?? state.history.find(isMove);

export function resultBadge(m) {
  if (m.result === "RESULT_RUNNING") return badge("busy", m.paused_at ? `paused at ${m.paused_at}` : m.phases?.at(-1).name ?? "starting");
  return badge({ RESULT_DONE: "good", RESULT_ROLLED_BACK: "warn", RESULT_UNFINISHED: "bad" }[m.result], words(m.result));
}

export const verdictBadge = ({ verdict }) =>
  verdict && badge({ GRADE_GOOD: "good", GRADE_BAD: "bad" }[verdict.grade] ?? "warn", words(verdict.grade));

export function renderMigration(section, state) {
  const m = shownMigration(state);
  if (!m) return render(section, h("h2", null, "Migration"), empty("None so far. The next one appears here as it happens."));
  // The record names the ports that have moved, and the router the rest.
  const ports = state.fleet.routers.find((router) => router.name === m.router)?.ports ?? (m.moved_ports ?? []).map((name) => ({ name }));
  const room = section.clientWidth - 32, beside = matchMedia("(min-width: 1001px)").matches;
  render(section,
    h("h2", null, `${m.router} from ${m.from} to ${m.to}`, resultBadge(m), h("small", null, `${m.id}, ${clock(m.started)}`)),
    m.error && h("p", { class: "problem" }, m.error),
    h("div", { class: "drawings" }, diagram(m, ports),
      h("div", null, timeline(m, ports.map((port) => port.name), Math.max(700, beside ? room - 350 : room)))),
    facts(m),
    m.verdict && verdict(m),
    m.notes && h("ul", { class: "muted" }, m.notes.map((note) => h("li", null, note))));
}

function facts(m) {
  const time = (text) => text && duration(millis(text));
  return h("p", { class: "facts" }, [
    ["freeze", time(m.freeze)], ["predicted", time(m.predicted_freeze)], ["budget", time(m.budget)], ["total", time(m.total)],
    ["sent", m.sent_bytes && bytes(m.sent_bytes)], ["data plane", m.dataplane],
  ].map(([name, value]) => value && h("span", null, h("small", null, name), value)));
}

function verdict(m) {
  const { summary, findings = [], unobserved = [], routers = [] } = m.verdict;
  return h("details", { class: "verdict" },
    h("summary", null, "Verdict: ", verdictBadge(m), " ", summary),
    h("ul", null,
      findings.map((text) => h("li", { class: "problem" }, text)),
      unobserved.map((text) => h("li", { class: "muted" }, "Not observed: ", text))),
    routers.length > 0 && table(["Router", ">Sessions before", ">After", "Disturbed", ">Route changes"], routers.map(observation)));
}

function observation({ router, sessions, route_changes: changes }) {
  // The API's JSON leaves zeros out. What was not observed has no message at all.
  const figure = (message, field) => (message ? String(message[field] ?? 0) : "–");
  const disturbed = sessions?.list?.filter((session) => session.disturbed).map(({ protocol, peer }) => `${protocol} with ${peer}`) ?? [];
  return {
    cells: [
      router, figure(sessions, "up_before"), figure(sessions, "up_after"),
      disturbed.length > 0 ? h("span", { class: "problem wrap" }, some(disturbed)) : figure(sessions, "disturbed"), figure(changes, "count"),
    ],
  };
}
