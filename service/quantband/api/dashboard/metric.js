// The series of a metric or a selector: together over time, and split by a label.

import { get } from "./api.js";
import { deploysCard } from "./deploys.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { comparisonLink, incidentList } from "./incidents.js";
import { objectivesCard } from "./objectives.js";
import { loadOverTime, overTimeCard } from "./over-time.js";
import { card, chip, choices, failedShare, notice, pageBadge, seriesName, time } from "./parts.js";
import { rangeIn } from "./range.js";
import { amended, compareWithAnother, link, linkTo } from "./route.js";
import { rowsKey, rowsTable } from "./rows.js";
import { loadShare, shareCard } from "./share.js";
import { MEANINGS } from "./words.js";

const METRIC = "__name__";

export async function load(params) {
  const { match = "*", by, page } = params;
  const facts = { ...(await get("dashboard/metric", { match, by, page, ...rangeIn(params) })), match };
  if (facts.too_many || facts.word === "No requests") return { facts };
  const [overTime, share] = await Promise.all([
    loadOverTime(facts, params),
    loadShare(facts, params, facts.rows[0]?.quantiles?.[0].estimate),
  ]);
  return { facts, overTime, share };
}

export function draw({ facts, overTime, share }, params) {
  const { match, whole, since, by } = facts;
  const hasEnded = facts.word === "Ended";
  const named = ({ key }) => (by === METRIC ? seriesName({ metric: key, labels: {} }) : chip(by, key));
  const earlier = since
    ? comparisonLink(facts, since)
    : link("compare", { a: match, offset: `${12 * facts.width}s` });
  return {
    title: `${facts.word}: ${match}`,
    content: [
      h(
        "div.heading",
        h(
          "div",
          h("h1", pageBadge(facts.word), " ", seriesName(whole ? facts : { metric: match, labels: {} })),
          h(
            "p.muted",
            hasEnded ? MEANINGS.Ended : `${format.count(facts.count)} series`,
            since && [", with alerts since ", time(since)],
          ),
          failedShare(facts),
        ),
        h(
          "div.actions",
          whole &&
            whole !== match &&
            h("a.button", { href: linkTo({ match: whole }) }, "The whole metric"),
          facts.pool && h("a.button", { href: linkTo(facts.pool) }, "Their pool"),
          !hasEnded && h("a.button", { href: earlier }, since ? "Compare with before" : "Compare with earlier"),
          h("a.button", { href: compareWithAnother(match) }, "Compare with another"),
        ),
      ),
      overTime
        ? [overTimeCard(facts, overTime, params), deploysCard(facts, overTime.deploys)]
        : facts.word === "No requests"
          ? notice("quiet", "No requests.", MEANINGS[facts.word])
          : notice("quiet", "These are too many series to chart together.", "Open one of the rows below."),
      h(
        "section.card.flush",
        { "data-key": "split" },
        facts.splits.length > 0 && h("div.toolbar", h("h2", "Split by"), splits(facts)),
        rowsTable(facts, by === METRIC ? "Metric" : by, named),
      ),
      rowsKey(facts),
      facts.incidents.length > 0 && card("Alerts", h("span.muted", "in the range shown"), incidentList(facts)),
      objectivesCard(facts.objectives),
      share && shareCard(facts, share, params),
    ],
  };
}

function splits({ splits, by }) {
  return choices(
    "The label to split by",
    splits.map(({ label, values }) => [
      `${label === METRIC ? "metric" : label} (${format.count(values)})`,
      amended({ by: label, page: null }),
      label === by,
    ]),
  );
}
