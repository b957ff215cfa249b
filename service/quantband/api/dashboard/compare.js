// Two series or pools, or two periods of one.

import { ask, askAbout, get } from "./api.js";
import { compareForm } from "./compare-form.js";
import { changeChart, pairChart } from "./curve-chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { blank, card, notice, table } from "./parts.js";
import { linkTo } from "./route.js";
import * as words from "./words.js";

/** What is no series' name, and selects some, stands for their pool. */
async function subjectOf(text) {
  const { is_selector } = await get("dashboard/names", { search: text });
  return is_selector ? { match: text } : { series: text };
}

export async function load(params) {
  const [{ names: known }, a, b] = await Promise.all([
    get("dashboard/names"),
    ...[params.a, params.b].map((text) => text && subjectOf(text)),
  ]);
  const sides = { a: a?.series, a_match: a?.match, b: b?.series, b_match: b?.match };
  const periods = a && params.incident && (await ask("dashboard/periods", { ...a, at: params.incident }));
  if (periods?.refused) return { known, answer: periods };
  const answer = a && (await ask("compare", { ...params, incident: null, ...periods, ...sides }));
  if (!answer || answer.refused) return { known, answer, periods };
  Object.assign(answer.a, { subject: a });
  Object.assign(answer.b, { subject: b || a });
  const levels = answer.quantiles.map((row) => row.level).join();
  // By their times, as the current window may have moved on since the comparison.
  const curves = await Promise.all(
    [answer.a, answer.b].map(({ subject, window: { name, start, end } }) =>
      askAbout(subject, "bands", { levels, ...(name === "all" ? { window: name } : { start, end }) }),
    ),
  );
  return { known, answer, curves, periods };
}

export function draw({ known, answer, curves, periods }, params) {
  const guidance = answer
    ? notice("warn", "These cannot be compared:", answer.refused)
    : blank(
        'Choose two things to compare, such as search{version="v1"} and search{version="v2"}, or two periods of one.',
      );
  return {
    title: "Compare",
    content: [h("h1", "Compare"), compareForm({ ...params, ...periods }, known), curves ? result(answer, curves) : guidance],
  };
}

/** Changes are shares of A where A is positive throughout, and differences otherwise. */
function changesOf({ quantiles, tolerance }, unit) {
  if (quantiles.some((row) => row.ratio.estimate == null)) {
    const finest = Math.min(...quantiles.map(format.resolution).filter((size) => size > 0));
    const show = (value) => format.signed(value, (size) => format.amount(size, unit, finest));
    return { rows: quantiles, show, tolerance: 0 };
  }
  const less1 = (ratio) => (ratio == null ? null : ratio - 1);
  const rows = quantiles.map(({ ratio, ...row }) => ({
    ...row,
    estimate: less1(ratio.estimate),
    // A ratio of at least nothing bounds nothing.
    lower: less1(ratio.lower || null),
    upper: less1(ratio.upper),
  }));
  return { rows, show: format.percent, tolerance };
}

function result(answer, [a, b]) {
  const unit = a.unit === b.unit ? a.unit : null;
  const { rows, show, tolerance } = changesOf(answer, unit);
  const body = rows.toReversed().map((row) => {
    const resolution = format.resolution(answer.quantiles.find((own) => own.level === row.level));
    return h(
      "tr",
      { class: row.deviates && "warn" },
      h("th", { scope: "row" }, format.levelName(row.level)),
      [row.a, row.b].map((value) => h("td", format.amount(value, unit, resolution))),
      h("td", show(row.estimate)),
      h("td", format.band(row, null, show)),
      h("td", row.deviates && "yes"),
    );
  });
  return [
    failedShares({ A: a, B: b }),
    verdict(answer, rows, show),
    caveats(answer),
    h(
      "div.pair",
      card(
        "Both curves",
        null,
        a.refused || b.refused ? blank(a.refused ?? b.refused) : pairChart(a.quantiles, b.quantiles, unit),
      ),
      card("B against A", null, changeChart(rows, show, tolerance)),
    ),
    card(
      "By level",
      null,
      table(["Level", "A", "B", "Change", "95% band", "Differs"], body),
      h("p.muted.foot", "The band is for all levels at once. ", words.OPEN),
    ),
  ];
}

/** A side that fails can be faster, so this comes before the verdict. */
function failedShares(sides) {
  const known = Object.entries(sides).filter(([, side]) => side.failures);
  const told = ([name, { failures }]) =>
    `In ${name}, ${format.share(failures.estimate)} failed (95% band ${format.shareBand(failures)}). `;
  const differ = known.some(([, one]) =>
    known.some(([, other]) => one.failures.estimate > other.failures.upper),
  );
  return (
    known.some(([, side]) => side.failures.count) &&
    notice(differ ? "bad" : "plain", "Requests failed.", known.map(told), "What follows is of latency alone.")
  );
}

function verdict(answer, rows, show) {
  const deviating = rows.filter((row) => row.deviates);
  const beyond = answer.tolerance ? ` by more than ${format.percent(answer.tolerance).slice(1)}` : "";
  const evidence = words.strength(answer.p_value);
  const side = (name, { series, subject, count, window }) =>
    h(
      "p.muted",
      h("b", `${name} `),
      h("a", { href: linkTo(subject) }, h("bdi", series)),
      ` ${format.counted(count, "value")}, ${format.span(window.start, window.end)}`,
    );
  const sides = [side("A", answer.a), side("B", answer.b)];
  if (!deviating.length) {
    return h(
      "section.verdict.quiet",
      h("h2", `B is not shown to differ from A${beyond}`),
      h("p", `${evidence}. A change within the band is not ruled out.`),
      sides,
    );
  }
  const levels = (own) =>
    own.length === rows.length ? "every level" : format.listed(own.map((row) => format.levelName(row.level)));
  const directions = [
    ["higher", 1],
    ["lower", -1],
  ]
    .map(([word, sign]) => [word, deviating.filter((row) => Math.sign(row.estimate) === sign)])
    .filter(([, own]) => own.length);
  const largest = deviating.reduce((best, row) =>
    Math.abs(row.estimate) > Math.abs(best.estimate) ? row : best,
  );
  return h(
    "section.verdict.warn",
    h(
      "h2",
      `B is ${directions.map(([word, own]) => `${word} than A${beyond} at ${levels(own)}`).join(", and ") || "not like A"}`,
    ),
    h(
      "p",
      `${evidence}. The largest change is at ${format.levelName(largest.level)}: ` +
        `${show(largest.estimate)}, with a 95% band of ${format.band(largest, null, show)}.`,
    ),
    sides,
  );
}

function caveats({ a, b, warnings }) {
  return [
    warnings.map((warning) => h("p.notice.warn", format.plain(warning))),
    [
      ["A", a],
      ["B", b],
    ].map(([name, side]) => [
      side.stale && side.window.name === "current" && notice("quiet", `${name} is stale.`, words.STALE),
      side.drifting && notice("plain", `${name} is drifting.`, words.DRIFTING),
    ]),
  ];
}
