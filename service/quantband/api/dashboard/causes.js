// The alerts that have one cause, as one card.

import { h } from "./dom.js";
import * as format from "./format.js";
import { seriesName, stateBadge, time } from "./parts.js";
import { worstMembers } from "./pools.js";
import { linkTo } from "./route.js";
import * as words from "./words.js";

export function causeCard(cause, now) {
  const { pool, since } = cause;
  const lead = pool ?? (cause.alerts.length === 1 && cause.alerts[0]);
  const listed = cause.alerts.length > (pool ? 0 : 1);
  return h(
    "section.verdict.cause",
    { class: words.toneOf(cause.word), "data-key": `${cause.match} ${cause.since}` },
    h(
      "h2",
      h(
        "a",
        { href: linkTo(lead || cause) },
        seriesName(cause),
        ": ",
        cause.headline,
      ),
    ),
    h(
      "p",
      stateBadge(cause.word),
      " Began at ",
      time(since),
      `, ${format.duration(now - since)} ago`,
      cause.of > 1 &&
        cause.alerting > 0 &&
        `, on ${format.count(cause.alerting)} of ${format.count(cause.of)} series`,
      ". ",
      lead && words.evidence(lead),
    ),
    explanation(cause.sentence, cause.word),
    pool && pool.level == null && worstMembers(cause, pool),
    listed &&
      h(
        "ul.members",
        cause.alerts.map((alert) => member(alert, cause)),
        cause.more > 0 && h("li.muted", `and ${format.counted(cause.more, "milder alert")}`),
      ),
  );
}

/** What a search found at the start is no longer the news once the values are back. */
export function explanation(sentence, word) {
  return (
    sentence &&
    word !== "Recovering" &&
    h("p.explained", h("b", "How it began: "), `${format.inLocalTime(sentence)}.`)
  );
}

function member(alert, { shared }) {
  const labels = Object.fromEntries(Object.entries(alert.labels).filter(([name]) => !(name in shared)));
  const name = Object.keys(labels).length
    ? seriesName({ labels })
    : alert.pool
      ? "All together"
      : "The series";
  return h(
    "li",
    { "data-key": `${alert.series} ${alert.rule}` },
    h("a", { href: linkTo(alert) }, name),
    h("span", alert.headline, h("span.muted", ` · ${alert.rule}`)),
  );
}
