// Figures as people read them.

const threeDigits = (n) => Number(n.toPrecision(3)).toString();

function scaled(n, unit) {
  const prefixes = ["", "k", "M", "G", "T"];
  let i = 0;
  for (; n >= 999.5 && i < prefixes.length - 1; i++) n /= 1000;
  return `${threeDigits(n)} ${prefixes[i]}${unit}`.trim();
}

export const bitrate = (n) => (n === undefined ? "–" : scaled(n, "bit/s"));
export const amount = (n) => (n === undefined ? "–" : scaled(n, "").replace(" ", ""));
export const bytes = (n) => scaled(Number(n ?? 0), "B");
export const percent = (share) => `${Math.round(100 * share)}%`;
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : noun.endsWith("x") ? "es" : "s"}`;

// millis reads one of the API's durations, such as "0.120s".
export const millis = (text) => 1000 * parseFloat(text ?? "0");

export function duration(ms) {
  if (ms >= 120_000) return `${Math.round(ms / 60_000)} min`;
  return ms >= 999.5 ? `${threeDigits(ms / 1000)} s` : `${ms >= 10 ? Math.round(ms) : ms.toFixed(1)} ms`;
}

export function clock(timestamp) {
  const time = new Date(timestamp), today = time.toDateString() === new Date().toDateString();
  const day = today ? "" : time.toLocaleDateString(undefined, { month: "short", day: "numeric" }) + " ";
  return day + time.toLocaleTimeString(undefined, { hourCycle: "h23" });
}

// words turns an enum's name, such as RESULT_ROLLED_BACK, into "rolled back".
export const words = (name) => (name ?? "").replace(/^[A-Z]+_/, "").toLowerCase().replaceAll("_", " ");

// natural puts r2 before r10.
export const natural = new Intl.Collator("en", { numeric: true }).compare;

// some lists the first few names.
export const some = (names, most = 4) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

// clip is for drawings, whose text does not clip itself.
export const clip = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
