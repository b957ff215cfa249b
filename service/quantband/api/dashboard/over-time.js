// The card of bands over time, for a series or a pool, and the question of what changed at a moment in it.

import { askAbout } from "./api.js";
import { loadDeploys } from "./deploys.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { historyChart } from "./history-chart.js";
import { blank, card, seriesName, time } from "./parts.js";
import { rangeChoices, rangeForm, rangeOf, zoom } from "./range.js";
import { amended, go, linkTo } from "./route.js";
import * as words from "./words.js";

export const LEVELS = [0.5, 0.9, 0.99];
const JUDGED_WINDOWS = 6;

/** `facts` are the page's, with `match` or `series`. */
export async function loadOverTime(facts, params, levels = LEVELS) {
  const { range, step } = rangeOf(params, facts);
  const match = facts.match ?? facts.members?.match;
  const [deploys, history, change] = await Promise.all([
    loadDeploys(facts, range),
    askAbout(facts, "history", { ...range, step, levels: levels.join() }),
    params.at &&
      askAbout({ ...facts, match }, match ? "explain" : "change", { at: params.at, span: params.span }),
  ]);
  return { deploys, history, change };
}

export function overTimeCard(facts, { deploys, history, change }, params) {
  const points = worthDrawing(history.points ?? [], facts.now);
  const width = Math.max(...points.map((point) => format.seconds(point.end) - format.seconds(point.time)));
  const shown = points.length ? { start: points[0].time, end: points.at(-1).end } : params;
  const { unit, now, incidents } = facts;
  // A stop shows as the empty time since, though never as more than half of the chart.
  const [first, last] = [shown.start, shown.end].map(format.seconds);
  const until = facts.stopped && !params.end ? Math.min(now, 2 * last - first) : null;
  const options = { unit, now, until, asked: format.seconds(params.at), incidents, deploys: deploys.found };
  return card(
    "Over time",
    rangeChoices(params),
    points.length
      ? [
          h(
            "p.muted",
            `${format.span(shown.start, shown.end)}, in steps of ${width > facts.width ? "up to " : ""}`,
            `${format.duration(width)}. Drag to zoom; click a moment to ask what changed there.`,
          ),
          historyChart(history.levels, points, { ...options, onzoom: zoom, onpick: askWhatChanged }),
          history.notes?.length > 0 && h("p.muted.foot.notes", history.notes.join(" ")),
        ]
      : blank(
          format.sentence(
            history.refused ?? "No window is kept in this range. Choose a longer or a later one",
          ),
        ),
    change && whatChanged(facts, change, params),
    rangeForm(shown),
  );
}

/** The tail of a window that has only just opened would draw a recovery that is not there. */
function worthDrawing(points, now) {
  const [before, last] = points.slice(-2);
  const young = last && format.seconds(last.end) > now && last.count < before.count / 4;
  return young ? points.slice(0, -1) : points;
}

function askWhatChanged({ start, end }) {
  go(amended({ at: format.iso(start), span: `${JUDGED_WINDOWS * (end - start)}s` }), { replace: true });
}

/** `answer` is from /explain for a pool, and from /change for one series. */
function whatChanged(facts, answer, params) {
  const moment = { at: params.at, span: params.span };
  // Where failures are the news, the summary leads with them, and has the findings too.
  const { failures } = answer;
  const failed =
    failures && (failures.verdict === "more" || failures.suspect || !answer.pool.quantiles.length);
  const latency = answer.findings ?? (answer.verdict && answer.verdict !== "no_clear_change" ? [answer] : []);
  const isMended = failures && answer.summary.includes("fewer requests failed");
  const found = failed || isMended ? [{ summary: format.sentence(answer.summary).slice(0, -1) }] : latency;
  const at = format.seconds(params.at);
  return h(
    "section.moment",
    h(
      "header",
      h("h3", "What changed at ", isNaN(at) ? params.at : time(at), "?"),
      h("a", { href: amended({ at: null, span: null }) }, "Close"),
    ),
    found.map(({ summary, p_value }) =>
      h("p", h("b", format.inLocalTime(summary)), p_value == null ? "." : `. ${words.strength(p_value)}.`),
    ),
    answer.refused
      ? h("p", format.sentence(answer.refused))
      : [
          !found.length && h("p", h("b", "No clear change"), ". A small one is not ruled out."),
          h(
            "p.muted",
            `${format.span(answer.after.start, answer.after.end)}, against `,
            `${format.span(answer.before.start, answer.before.end)}. `,
            answer.warnings.map(format.plain).join(" "),
          ),
        ],
    facts.whole &&
      facts.whole !== facts.match &&
      h(
        "p",
        h(
          "a",
          { href: linkTo({ match: facts.whole }, moment) },
          "Ask of all of ",
          seriesName({ metric: facts.metric, labels: {} }),
        ),
      ),
  );
}
