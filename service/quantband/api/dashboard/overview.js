// Every series, firing ones first.

import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { health } from "./health.js";
import { sparkline } from "./history-chart.js";
import { isOpen } from "./marks.js";
import { badge, blank, card, seriesName, time } from "./parts.js";
import { go, link } from "./route.js";
import { emptyState } from "./states.js";
import * as words from "./words.js";

const TYPING_MS = 200;
const EVENTS = 6;

let typing;

export async function load({ search, page }) {
  const [overview, { events }] = await Promise.all([
    get("dashboard/overview", { search, page }),
    get("alerts/history", { limit: EVENTS }),
  ]);
  return { ...overview, events };
}

export function draw(data, { search = "" }) {
  if (!data.total) return { title: "No series yet", content: [emptyState(), health(data)] };
  const { firing, total } = data;
  const heading = firing
    ? `${format.count(firing)} of ${format.count(total)} series ${firing === 1 ? "is" : "are"} firing`
    : "Nothing is firing";
  const [tiles, ...troubles] = health(data);
  return {
    title: firing ? `${format.count(firing)} firing` : "Overview",
    content: [
      h(
        "div.summary",
        h(
          "div",
          h("h1", { class: firing > 0 && "bad" }, heading),
          h("p.muted", `As of ${format.clock(data.now)} ${format.zone()}`),
        ),
        tiles,
      ),
      troubles,
      h(
        "section.card.flush",
        { "data-key": "series" },
        toolbar(data, search),
        list(data, search),
        pager(data, search),
      ),
      h(
        "p.muted.key",
        "Numbers are of the current window, with the change from the baseline beside them. ",
        words.OPEN,
      ),
      data.events.length > 0 &&
        card("Recent alerts", null, h("ul.events", data.events.toReversed().map(event))),
    ],
  };
}

function toolbar({ matching, total }, search) {
  function oninput({ target }) {
    clearTimeout(typing);
    // The reader may have opened a series meanwhile.
    const apply = () =>
      target.isConnected && go(link("overview", { search: target.value }), { replace: true });
    typing = setTimeout(apply, TYPING_MS);
  }
  const placeholder = "Search, such as region=eu";
  const field = {
    id: "search",
    type: "search",
    value: search,
    "aria-label": "Search series",
    placeholder,
    oninput,
  };
  return h(
    "div.toolbar",
    h("input", { ...field, autocomplete: "off", autocapitalize: "off", spellcheck: "false" }),
    h(
      "span.muted",
      { role: "status" },
      `${search ? `${format.count(matching)} of ` : ""}${format.count(total)} series`,
    ),
  );
}

function list({ rows, now }, search) {
  if (!rows.length) {
    return blank(
      `No series matches “${search}”. Type words from a name or its labels, or a selector such as checkout.*{region="eu"}.`,
    );
  }
  return [
    h(
      "div.row.headings",
      { "aria-hidden": "true" },
      ["State", "Series", "p50 and 95% band", "p99 and 95% band", "p99 and p50, 30 windows", "Values"].map(
        (text) => h("span", text),
      ),
    ),
    h(
      "ul.rows",
      rows.map((one) => row(one, now)),
    ),
  ];
}

function row(series, now) {
  const [state, tone] = words.status(series);
  return h(
    "li.row",
    { class: series.stale ? "stale" : tone === "bad" && "alarming", "data-key": series.series },
    h("span.state", badge(state, tone), series.drifting && badge("Drifting", "plain", words.DRIFTING)),
    h("a.name", { href: link("series", { name: series.series }) }, seriesName(series)),
    series.error
      ? h("p.finding", series.error)
      : [
          series.alerts.map((alert) => finding(words.freshest(alert, series), series.stale, now)),
          [0.5, 0.99].map((level) => quantile(series, level)),
          h("span.trend", sparkline(series.trend, series.width, tone === "bad" ? "bad" : "main")),
          h(
            "span.values",
            format.count(series.count),
            series.stale && h("small", { title: words.STALE }, `${format.duration(now - series.newest)} ago`),
          ),
        ],
  );
}

function finding(alert, stale, now) {
  const age = format.duration(now - format.seconds(alert.since));
  return h(
    "p.finding",
    h("strong", words.whatChanged(alert)),
    h(
      "span",
      `${words.evidence(alert)} Rule ${alert.rule}, ${stale ? "unresolved" : alert.state} for ${age}.`,
    ),
  );
}

function quantile({ quantiles, tests }, level) {
  const own = quantiles.find((one) => one.level === level);
  const usual = words.baselineAt(tests, level);
  const beyond = tests.some((test) => words.isBeyond(own, test));
  return h(
    "span.quantile",
    h("span.level", `${format.levelName(level)} `),
    h("b", format.estimate(own)),
    usual != null &&
      h(
        "span.delta",
        { class: beyond && "bad", title: `Against a baseline of ${format.number(usual)}` },
        " ",
        format.change(own.estimate, usual),
      ),
    h("small", { title: isOpen(own) && words.OPEN }, format.band(own)),
  );
}

function pager({ page, pages }, search) {
  const step = (text, to) =>
    to >= 1 && to <= pages
      ? h("a.button", { href: link("overview", { search, page: to }), "data-key": text }, text)
      : h("span.button.disabled", text);
  return (
    pages > 1 &&
    h(
      "nav.pager",
      { "aria-label": "Pages of series" },
      step("Previous", page - 1),
      h("span.muted", `Page ${format.count(page)} of ${format.count(pages)}`),
      step("Next", page + 1),
    )
  );
}

function event(one) {
  const fired = one.state === "firing";
  return h(
    "li",
    { "data-key": one.id },
    time(format.seconds(one.at)),
    badge(fired ? "Fired" : "Resolved", fired ? "plain bad" : "plain"),
    h(
      "span",
      h("a", { href: link("series", { name: one.series }) }, h("bdi", one.series)),
      h("span.muted", ` ${fired ? words.whatChanged(one, "was") : words.ENDINGS[one.reason]}`),
    ),
  );
}
