// The overview's line on ingestion. Quiet alerts mean nothing unless values are coming in.

import { h } from "./dom.js";
import * as format from "./format.js";
import { notice } from "./parts.js";

const RATE_SECONDS = 30;

/** The counters at each refresh of the last half minute. */
let samples = [];

/** How fast each counter has grown, or null until there are two samples. */
function rates(now, counters) {
  samples = [...samples.filter((sample) => now - sample.now < RATE_SECONDS), { now, counters }];
  const elapsed = now - samples[0].now;
  return (name) => (elapsed < 1 ? null : Math.max(counters[name] - samples[0].counters[name], 0) / elapsed);
}

function tile(name, value, detail, tone) {
  return h("div.tile", { class: tone }, h("dt", name), h("dd", h("b", value), h("small", detail)));
}

export function health({
  now,
  total,
  health: { observations, rejected, late, gap, limit, evicting, worker },
}) {
  const reasons = Object.entries(rejected).sort((a, b) => b[1] - a[1]);
  const refused = reasons.reduce((sum, [, count]) => sum + count, 0);
  const rate = rates(now, { observations, refused, late });
  const incoming = rate("observations");
  const kafka = worker?.problem
    ? tile("Kafka", "Down", "see below", "bad")
    : worker && tile("Kafka lag", format.count(worker.lag), "messages");
  return [
    h(
      "dl.tiles",
      { "aria-label": "Ingestion" },
      tile(
        "Values a second",
        incoming === null ? "…" : format.number(incoming),
        `${format.count(observations)} in all`,
        incoming === 0 && total > 0 && "warn",
      ),
      tile(
        "Rejected",
        format.count(refused),
        reasons.length ? `most often ${reasons[0][0]}` : "values in all",
        rate("refused") > 0 && "warn",
      ),
      tile("Late", format.count(late), "missed their window", rate("late") > 0 && "warn"),
      kafka || tile("Series", format.count(total), `of at most ${format.count(limit)}`),
    ),
    worker?.problem && notice("bad", "The Kafka worker is not working.", format.sentence(worker.problem)),
    total >= limit &&
      notice(
        "bad",
        "The store is full.",
        "New series are rejected. Raise QUANTBAND_MAX_SERIES, or delete some.",
      ),
    evicting &&
      notice(
        "bad",
        "Redis may throw data away.",
        `Its maxmemory-policy is ${evicting}; set it to noeviction.`,
      ),
    gap > 0 &&
      notice(
        "warn",
        "Some values were never read.",
        `Kafka's retention has removed ${format.counted(gap, "message")} too early.`,
      ),
  ];
}
