// One objective of one series or pool, day by day.

import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { aim, budget, percent, tally } from "./objectives.js";
import { blank, card, choices, notice, stateBadge, table } from "./parts.js";
import { amended, linkTo } from "./route.js";

const MONTHS = 3;

export async function load({ rule, name, last, month }) {
  const [{ objectives, warnings }, { alerts }] = await Promise.all([
    get("objectives", { rule, series: name, last, month }),
    get("dashboard/alerts", { series: name }),
  ]);
  const report = objectives.find((own) => own.series === name) ?? objectives[0];
  return { report, warnings, alert: alerts.find((own) => [rule, `${rule}:ticket`].includes(own.rule)) };
}

export function draw({ report, warnings, alert }, params) {
  const { rule = report?.name, name = report?.series } = params;
  return {
    title: `Objective ${rule}: ${name}`,
    content: [
      h(
        "div",
        h("h1", alert && [stateBadge(alert.word), " "], `Objective ${rule}`),
        h("p.muted", report && `${aim(report)}, for `, h("a", { href: linkTo({ series: name }) }, h("bdi", name))),
      ),
      alert && notice(alert.word === "Firing" ? "bad" : "warn", `Rule ${alert.rule}:`, `${alert.headline}.`),
      card(
        "Day by day",
        periods(params),
        report ? days(report, warnings, params.month ? null : alert) : blank("It had no request in this period."),
      ),
    ],
  };
}

function periods({ last, month }) {
  const now = new Date();
  const months = Array.from({ length: MONTHS }, (_, back) => new Date(Date.UTC(now.getFullYear(), now.getMonth() - back)));
  const option = (text, own) => [
    text,
    amended({ last: null, month: null, ...own }),
    own.last === last && own.month === month,
  ];
  return choices("The period", [
    option("Current period", {}),
    option("7d", { last: "7d" }),
    option("90d", { last: "90d" }),
    ...months.map((own) => option(format.date(own, "UTC", { month: "short" }), { month: own.toISOString().slice(0, 7) })),
  ]);
}

function days(report, warnings, alert) {
  const line = (name, { requests, bad, exact, budget_used }) =>
    h(
      "tr",
      { class: bad > (1 - report.level) * requests * (1 + 1e-9) && "warn" },
      h("th", { scope: "row" }, name),
      h("td", tally(requests)),
      h("td", `${exact ? "" : "~"}${tally(bad)}`),
      h("td", requests > 0 ? format.portion(1 - bad / requests, (1 - report.level) / 20) : "–"),
      h("td", percent(budget_used)),
    );
  const day = (time) => format.date(new Date(time), report.timezone, { month: "short", day: "numeric" });
  return [
    budget(report.budget_left, alert?.word),
    table(
      ["Day", "Requests", "Bad", "Good", "Of the budget"],
      [...report.steps.toReversed().map((step) => line(day(step.start), step)), line("All", report)],
    ),
    h(
      "p.muted.foot",
      `Days are those of ${report.timezone}, and an amber one missed the objective. `,
      `The budget above is that of the period from ${day(report.budget_left.start)}. `,
      [...report.notes, ...warnings.map(format.plain)].join(" "),
    ),
  ];
}
