// Two series, or two periods of one.

import { about, ask, get } from "./api.js";
import { compareForm } from "./compare-form.js";
import { changeChart, pairChart } from "./curve-chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { blank, card, notice, table } from "./parts.js";
import { link } from "./route.js";
import * as words from "./words.js";

export async function load(params) {
  const [{ series: known }, answer] = await Promise.all([
    get("series", { limit: 20 }),
    params.a && ask("compare", params),
  ]);
  if (!answer || answer.refused) return { known, answer };
  const levels = answer.quantiles.map((row) => row.level).join();
  // By their times, as the current window may have moved on since the comparison.
  const curves = await Promise.all(
    [answer.a, answer.b].map(({ series, window: { name, start, end } }) =>
      ask(about("bands", series), { levels, ...(name === "all" ? { window: name } : { start, end }) }),
    ),
  );
  return { known, answer, curves };
}

export function draw({ known, answer, curves }, params) {
  const guidance = answer
    ? notice("warn", "These cannot be compared:", answer.refused)
    : blank("Choose two series, such as a canary and its baseline, or two periods of one series.");
  return {
    title: "Compare",
    content: [h("h1", "Compare"), compareForm(params, known), curves ? result(answer, curves) : guidance],
  };
}

/** Changes are shares of A where A is positive throughout, and differences otherwise. */
function changesOf({ quantiles, tolerance }) {
  if (quantiles.some((row) => row.ratio.estimate == null)) {
    const finest = Math.min(...quantiles.map(format.resolution).filter((size) => size > 0));
    const show = (value) => format.signed(value, (size) => format.number(size, finest));
    return { rows: quantiles, show, tolerance: 0 };
  }
  const less1 = (ratio) => (ratio == null ? null : ratio - 1);
  const rows = quantiles.map(({ ratio, ...row }) => ({
    ...row,
    estimate: less1(ratio.estimate),
    lower: less1(ratio.lower),
    upper: less1(ratio.upper),
  }));
  return { rows, show: format.percent, tolerance };
}

function result(answer, [a, b]) {
  const { rows, show, tolerance } = changesOf(answer);
  const body = rows.toReversed().map((row) => {
    const resolution = format.resolution(answer.quantiles.find((own) => own.level === row.level));
    return h(
      "tr",
      { class: row.deviates && "warn" },
      h("th", { scope: "row" }, format.levelName(row.level)),
      [row.a, row.b].map((value) => h("td", format.number(value, resolution))),
      h("td", show(row.estimate)),
      h("td", format.band(row, show)),
      h("td", row.deviates && "yes"),
    );
  });
  return [
    verdict(answer, rows, show),
    caveats(answer),
    h(
      "div.pair",
      card(
        "Both curves",
        null,
        a.refused || b.refused ? blank(a.refused ?? b.refused) : pairChart(a.quantiles, b.quantiles),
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

function verdict(answer, rows, show) {
  const deviating = rows.filter((row) => row.deviates);
  const beyond = answer.tolerance ? ` by more than ${format.percent(answer.tolerance).slice(1)}` : "";
  const p = format.pValue(answer.p_value);
  const side = (name, { series, count, window }) =>
    h(
      "p.muted",
      h("b", `${name} `),
      h("a", { href: link("series", { name: series }) }, h("bdi", series)),
      ` ${format.counted(count, "value")}, ${format.span(window.start, window.end)}`,
    );
  const sides = [side("A", answer.a), side("B", answer.b)];
  if (!deviating.length) {
    return h(
      "section.verdict.quiet",
      h("h2", `No evidence that B differs from A${beyond}`),
      h("p", `Noise could explain what is seen (${p}). A change within the band is not ruled out.`),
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
      `More than noise (${p}). The largest change is at ${format.levelName(largest.level)}: ` +
        `${show(largest.estimate)}, with a 95% band of ${format.band(largest, show)}.`,
    ),
    sides,
  );
}

function caveats({ a, b }) {
  const before = (first, second) => format.seconds(first.window.end) <= format.seconds(second.window.start);
  const overlap = a.series === b.series && !before(a, b) && !before(b, a);
  return [
    overlap &&
      notice(
        "warn",
        "The periods overlap.",
        "The test takes them to be independent, so it understates any difference.",
      ),
    [
      ["A", a],
      ["B", b],
    ].map(([name, side]) => [
      side.stale && side.window.name === "current" && notice("quiet", `${name} is stale.`, words.STALE),
      side.drifting && notice("plain", `${name} is drifting.`, words.DRIFTING),
    ]),
  ];
}
