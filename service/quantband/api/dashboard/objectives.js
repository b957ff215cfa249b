// Objectives, each with its bad requests, the share of its error budget that they used, and how fast that goes.

import { h, s } from "./dom.js";
import * as format from "./format.js";
import { card, seriesName, stateBadge } from "./parts.js";
import { link, linkTo } from "./route.js";

export function objectivesCard({ rows, more }) {
  return (
    rows.length > 0 &&
    card(
      "Objectives",
      more && h("span.muted", `the ${rows.length} with the least budget left; there are more`),
      h("ul.objectives", rows.map(objective)),
      h(
        "p.muted.foot",
        ["A burn rate of 1× spends the budget in exactly its period.", ...new Set(rows.flatMap((row) => row.notes))].join(" "),
      ),
    )
  );
}

function objective(row) {
  return h(
    "li",
    { "data-key": `${row.name} ${row.series}` },
    h(
      "span",
      h("a.plain-link", { href: linkTo(row) }, seriesName(row)),
      row.word && [" ", stateBadge(row.word)],
      h("small", aim(row), " · ", h("a", { href: link("report", { rule: row.name, name: row.series }) }, "Day by day")),
    ),
    budget(row.budget_left, row.word ?? row.burn_rates.some((rate) => rate.lower > 1)),
    h(
      "dl.burns",
      { "aria-label": "Burn rates" },
      row.burn_rates.map((rate) =>
        h(
          "div",
          { title: `95% band ${format.band(rate)}` },
          h("dt", `burn, ${rate.window}`),
          h("dd", `${format.number(Number(rate.estimate.toPrecision(2)))}×`),
        ),
      ),
    ),
  );
}

/** A period's bad requests and the budget that they used. `trouble` is its alert's word, or true if it burns. */
export function budget({ requests, bad, exact, used, projected, estimate, lower, bad_between, period, seen }, trouble) {
  // A budget that will not last at this rate is not green, however much of it is left.
  // Nor is one that only a guess between a histogram's edges says will.
  const isAtRisk = trouble || used > 0.75 || estimate < 0 || (bad_between && lower < 0);
  return h(
    "span.budget",
    { class: trouble === "Firing" || used > 1 ? "bad" : isAtRisk ? "warn" : "good" },
    h("b.toned", `${exact ? "" : "about "}${tally(bad)} bad of ${tally(requests)} requests`),
    meter(used),
    h("small", `${percent(used)} of the budget used${projected ? ` in ${first(seen)} of ${first(period)}` : ""}`),
  );
}

export const meter = (share) =>
  s("svg.meter", { "aria-hidden": "true" }, s("rect", { width: `${100 * Math.min(share, 1)}%`, height: "100%" }));

export const aim = ({ objective, assumed_unit }) =>
  `${objective}${assumed_unit ? `, if the values are in ${assumed_unit}` : ""}`;
export const tally = (requests) => format.count(Math.round(requests));
export const percent = (share) => `${format.count(Number((100 * share).toFixed(share < 0.1 ? 1 : 0)))}%`;
const first = (duration) => duration.match(/^[\d.]+\D*/)[0];
