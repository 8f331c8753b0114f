// What vroom watch has found since the server started, the latest first.

import { badge, empty, h, render, table } from "./dom.js";
import { clock, duration, some } from "./format.js";

const tones = { reachability_loss: "bad", flapping: "bad", reachability_gain: "good" };

export function renderReports(section, state) {
  const { reports, since, quiet_period_ms: quiet, notice } = state.reports;
  const shown = reports.filter(({ routers }) => state.matches(...routers) && (!state.selected || routers.includes(state.selected)));
  render(section,
    h("h2", null, state.selected ? `Disruptions at ${state.selected}` : "Disruptions",
      since && h("small", null, `since ${clock(since)}; each is reported after ${duration(quiet)} of quiet`)),
    notice && h("p", { class: "muted" }, `${clock(notice.at)}: ${notice.text}`),
    shown.length === 0 ? empty("Nothing to report.") : table(["Began", "Kind", "What happened"], shown.map((report) => ({
      cells: [
        clock(report.start), badge(tones[report.category] ?? "warn", report.category.replaceAll("_", " ")),
        h("span", { class: "wrap", title: some(report.sample ?? [], 5) }, report.summary),
      ],
    }))));
}
