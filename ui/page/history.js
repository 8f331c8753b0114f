// The migrations, the latest first.

import { empty, h, render, table } from "./dom.js";
import { clock, count, duration, millis } from "./format.js";
import { isMove, resultBadge, shownMigration, verdictBadge } from "./migration.js";

export function renderHistory(section, state) {
  const shown = shownMigration(state);
  const migrations = [...state.running, ...state.history]
    .filter((m) => isMove(m) && state.matches(m.router, m.from, m.to) && (!state.selected || m.router === state.selected));
  const time = (text) => (text ? duration(millis(text)) : "–");
  render(section,
    h("h2", null, state.selected ? `History of ${state.selected}` : "History", h("small", null, count(migrations.length, "migration"))),
    migrations.length === 0 ? empty("No migrations.") : table(["Started", "Router", "Move", ">Freeze", ">Total", "Result", "Verdict"], migrations.map((m) => ({
      class: m === shown && "chosen", "data-key": m.id,
      cells: [
        h("button", { type: "button", class: "link", "data-migration": m.id }, clock(m.started)),
        m.router, `${m.from} → ${m.to}`, time(m.freeze), time(m.total), resultBadge(m), verdictBadge(m) ?? "–",
      ],
    }))));
}
