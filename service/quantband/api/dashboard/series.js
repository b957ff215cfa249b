// One series or one pool: the verdict, its history, its curve, and its tests.

import { about, ApiError, ask, get } from "./api.js";
import { explanation } from "./causes.js";
import { curveChart } from "./curve-chart.js";
import { deploysCard } from "./deploys.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { conditionalChart } from "./history-chart.js";
import { comparisonLink, incidentList } from "./incidents.js";
import { objectivesCard } from "./objectives.js";
import { LEVELS, loadOverTime, overTimeCard } from "./over-time.js";
import { kinship, relatedAlerts, worstMembers } from "./pools.js";
import { blank, card, choices, failedShare, notice, pageBadge, seriesName, stateBadge, table, time } from "./parts.js";
import { rangeOf } from "./range.js";
import { amended, compareWithAnother, link, linkTo } from "./route.js";
import { loadShare, shareCard } from "./share.js";
import * as words from "./words.js";

export async function load(params) {
  const { name = "", window } = params;
  const [facts, bands] = await Promise.all([get(about("dashboard/series", name)), ask(about("bands", name))]);
  if (facts.word === "Ended") return { facts, overTime: await loadOverTime(facts, params) };
  if (bands.refused) throw new ApiError(bands.status, bands.refused);
  // A pool's page tests the values that it shows, which its rules may not have judged yet.
  const current = { ...bands, tests: facts.tests ?? bands.tests };
  const levels = [...new Set([...LEVELS, ...facts.alerts.flatMap((alert) => alert.level ?? []).slice(0, 1)])];
  const [curve, overTime, share, conditional] = await Promise.all([
    window
      ? ask(about("bands", name), window === "range" ? rangeOf(params, facts).range : { window })
      : current,
    loadOverTime(
      facts,
      params,
      levels.sort((a, b) => a - b),
    ),
    loadShare(facts, params, current.quantiles[current.quantiles.length >> 1].estimate),
    facts.conditional && ask(about("conditional", name), { levels: LEVELS.join() }),
  ]);
  return { facts, current, curve, overTime, share, conditional };
}

export function draw(data, params) {
  const { facts, current, curve, overTime, share, conditional } = data;
  const title = `${facts.word}: ${facts.series}`;
  const none = `No alert has fired for ${facts.members ? "the pool as a whole" : "it"}.`;
  const alerts = card("Alerts", h("span.muted", `times in ${format.zone()}`), incidentList(facts, none));
  const deploys = deploysCard(facts, overTime.deploys);
  if (!current) {
    const ended = notice("quiet", "Ended.", words.MEANINGS.Ended, " The last value is from ", time(facts.newest), ".");
    return { title, content: [heading(data), ended, overTimeCard(facts, overTime, params), deploys, alerts] };
  }
  return {
    title,
    content: [
      heading(data),
      verdict(data),
      relatedAlerts(facts),
      h("div.pair", overTimeCard(facts, overTime, params), curveCard(data, params)),
      curve.drifting && notice("plain", "The curve is drifting.", words.DRIFTING),
      deploys,
      objectivesCard(facts.objectives),
      conditional && conditionalCard(conditional, facts),
      h(
        "div.pair",
        h(
          "div.stack",
          shareCard(facts, share, params),
          card("Tests", h("span.muted", "of the current window"), tests(facts, current.tests)),
          alerts,
        ),
        !curve.refused && quantileCard(curve, facts),
      ),
    ],
  };
}

function heading({ facts, current }) {
  const earlier = { a: facts.series, offset: `${12 * facts.width}s` };
  return h(
    "div.heading",
    h("div", h("h1", pageBadge(facts.word), " ", seriesName(facts)), kinship(facts), failedShare(facts)),
    h(
      "div.actions",
      facts.members && h("a.button", { href: linkTo(facts.members) }, "Its members"),
      facts.whole && h("a.button", { href: linkTo({ match: facts.whole }) }, "The whole metric"),
      current && h("a.button", { href: link("compare", earlier) }, "Compare with earlier"),
      h("a.button", { href: compareWithAnother(facts.series) }, "Compare with another"),
    ),
  );
}

function verdict({ facts, current }) {
  const stale =
    current.stale && notice("quiet", "Stale.", words.STALE, " The newest is from ", time(facts.newest), ".");
  if (facts.alerts.length) {
    const unfired = ["Failing", "Quiet"].includes(facts.word);
    return [
      stale,
      unfired && notice("warn", `${facts.word}.`, words.MEANINGS[facts.word]),
      alertVerdict(facts, current),
    ];
  }
  if (stale) return stale;
  if (facts.word === "Deviating") return notice("warn", deviation(facts, current));
  if (["Failing", "Quiet", "Undecided", "Warming up", "No alert"].includes(facts.word))
    return notice(words.toneOf(facts.word), `${facts.word}.`, words.MEANINGS[facts.word]);
  // That nothing is wrong is not said beside an alert of a member or of its pool.
  const related = facts.members?.alerting > 0 || facts.pools.some(({ alert }) => alert);
  if (related || !facts.rules.length) return null;
  const shift = current.tests.find((test) => test.new_normal)?.new_normal;
  if (shift) return notice("warn", `${words.shiftTitle(shift)}.`, words.shiftFigures(shift, facts.unit));
  if (facts.word !== "OK") return notice("quiet", `${facts.word}.`, words.MEANINGS[facts.word]);
  const last = facts.incidents.findLast((own) => own.end && own.series === facts.series);
  return notice(
    "good",
    "No rule finds a violation.",
    last && `The last alert ended ${format.duration(facts.now - last.end)} ago: ${last.change}.`,
  );
}

function deviation({ members }, { tests }) {
  if (tests.some((test) => test.reject)) return "The current window breaks a rule, which has not fired yet.";
  return members
    ? "Some of its members break a rule, which has not fired yet. New ones are held to the pool's baseline."
    : "Its current window breaks its pool's baseline. The baseline below is its own.";
}

/** The most urgent alert in full, and a line for each of the others. */
function alertVerdict(facts, { quantiles, tests }) {
  const alert = facts.alerts.find((own) => own.word === facts.word) ?? facts.alerts[0];
  const since = format.seconds(alert.since);
  const others = quantiles
    .filter(({ level }) => level !== alert.level && words.baselineAt(tests, level) != null)
    .map(({ level, estimate }) => [
      level,
      words.fromBaseline(estimate, words.baselineAt(tests, level), facts),
    ])
    .filter(([, change]) => change && alert.level != null && !alert.stopped)
    .map(([level, change]) => `${format.levelName(level)} ${change}`);
  return h(
    "section.verdict",
    { class: words.toneOf(alert.word) },
    h(
      "h2",
      (alert.word === "Recovering" || alert.objective || alert.level == null) && `${alert.word}: `,
      alert.headline,
    ),
    h("p", words.evidence(alert)),
    explanation(facts.cause, alert.word),
    worstMembers(facts, alert),
    h(
      "p.muted",
      `Rule ${alert.rule} (${alert.severity}), ${alert.state} since `,
      time(since),
      `, ${format.duration(facts.now - since)} ago. `,
      others.length > 0 && `Other levels against their baselines: ${others.join(", ")}. `,
      alert.state === "firing" &&
        alert.kind !== "silence" &&
        h("a", { href: comparisonLink(facts, since) }, "Compare with before"),
    ),
    facts.alerts
      .filter((own) => own !== alert)
      .map((own) =>
        h("p", stateBadge(own.word), ` Rule ${own.rule} (${own.severity}): ${own.headline}.`),
      ),
  );
}

function curveCard({ curve, facts }, params) {
  const options = [
    ["Current", undefined],
    ["Time range", "range"],
    ["All", "all"],
  ].map(([text, window]) => [text, amended({ window }), params.window === window]);
  return card(
    "Quantile curve",
    choices("The curve's window", options),
    curve.refused
      ? blank(format.sentence(curve.refused))
      : [
          h(
            "p.muted",
            `${format.counted(curve.count, "value")}, ${format.span(curve.window.start, curve.window.end)}`,
            facts.all_failed && !params.window && ". Every request failed, so this is the curve of failures.",
          ),
          curveChart(curve),
        ],
  );
}

function conditionalCard(answer, { unit, covariate }) {
  const name = covariate ?? "covariate";
  if (answer.refused) return card(`By ${name}`, null, blank(format.sentence(answer.refused)));
  const outside = answer.outside ? `; ${format.count(answer.outside)} were near no design point` : "";
  return card(
    `By ${name}`,
    null,
    h(
      "p.muted",
      `All ${format.counted(answer.count, "value")} that had one${outside}. The band holds at every point and level at once.`,
    ),
    conditionalChart(answer, unit, name),
    h(
      "dl.tests",
      answer.tests.map((test) => [
        h("dt", `Are the values ${test.family} at every point, each with its own mean and scale?`),
        h("dd", words.familyAnswer(test)),
      ]),
    ),
  );
}

function tests(facts, results) {
  const { rules, unit, word } = facts;
  if (!rules.length)
    return h("p.muted", words.MEANINGS[word === "Pooled" || facts.pools.length ? "Pooled" : "No rule"]);
  return h(
    "dl.tests",
    rules.map((rule) => {
      const test = results.find((own) => own.name === rule.name);
      return [
        h("dt", h("span.label", rule.name), " ", words.question(rule, test, unit)),
        h("dd", { class: test?.reject && "bad" }, words.answer(rule, test, facts)),
      ];
    }),
  );
}

function quantileCard({ quantiles, notes, tests, unit }, facts) {
  const compared = tests.some((test) => test.kind === "baseline");
  const rows = quantiles.toReversed().map((row) => {
    const usual = words.baselineAt(tests, row.level);
    return h(
      "tr",
      { class: tests.some((test) => words.isBeyond(row, test)) && "bad" },
      h("th", { scope: "row" }, format.levelName(row.level)),
      h("td", format.estimate(row, unit)),
      h("td", format.band(row, unit)),
      compared && [
        h("td", usual != null && format.amount(usual, unit, format.resolution(row))),
        h("td", usual != null && words.fromBaseline(row.estimate, usual, facts)),
      ],
    );
  });
  return card(
    "Quantiles",
    null,
    table(["Level", "Estimate", "95% band", ...(compared ? ["Baseline", "Change"] : [])], rows),
    h(
      "p.muted.foot",
      "A 95% band is made to hold the true quantiles at all levels at once.",
      notes.map((note) => ` ${note}`),
    ),
  );
}
