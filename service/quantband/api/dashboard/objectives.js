// Objectives, each with what is left of its error budget and how fast that goes.

import { h, s } from "./dom.js";
import * as format from "./format.js";
import { badge, card, seriesName } from "./parts.js";
import { linkTo } from "./route.js";

export function objectivesCard({ rows, more }) {
  return (
    rows.length > 0 &&
    card(
      "Objectives",
      more && h("span.muted", "those with the least budget left"),
      h("ul.objectives", rows.map(objective)),
      h("p.muted.foot", "A burn rate of 1× spends the budget in exactly its period."),
    )
  );
}

function objective(row) {
  const { estimate, period, seen } = row.budget_left;
  const tone = row.state === "firing" || estimate < 0 ? "bad" : estimate < 0.25 ? "warn" : "good";
  const left =
    estimate < 0
      ? `${format.number(1 - estimate)}× the budget spent`
      : `${whole(estimate)} of the budget left`;
  return h(
    "li",
    { "data-key": `${row.name} ${row.series}` },
    h(
      "span",
      h("a.plain-link", { href: linkTo(row) }, seriesName(row)),
      row.state === "firing" && [" ", badge("Firing", "bad")],
      h("small", `${format.portion(row.level)} under ${format.amount(row.limit, row.unit)} over ${period}`),
    ),
    h(
      "span",
      { class: tone },
      h("b.toned", left),
      s(
        "svg.meter",
        { "aria-hidden": "true" },
        s("rect", { width: `${100 * Math.max(estimate, 0)}%`, height: "100%" }),
      ),
      h(
        "small",
        `95% band ${format.band(row.budget_left, null, whole)} left; ${seen.match(/^[\d.]+\D*/)[0]} seen`,
      ),
    ),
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

const whole = (share) => `${format.count(Math.round(100 * share)).replace("-", "−")}%`;
