// The table of metrics, of a label's values, or of series: the most urgent first, a page at a time.

import { h } from "./dom.js";
import * as format from "./format.js";
import { sparkline } from "./history-chart.js";
import { isOpen } from "./marks.js";
import { badge, stateBadge } from "./parts.js";
import { amended, linkTo } from "./route.js";
import * as words from "./words.js";

const LATENCIES = ["p50 and 95% band", "p99 and 95% band"];

/** `named` gives a row's name. */
export function rowsTable(data, heading, named) {
  const outcomes = data.rows.some((one) => one.failures) && "outcomes";
  const columns = [...LATENCIES, outcomes && "Failed and 95% band", data.ranged ? " " : "p99, p50: 30 windows", "Traffic"];
  return [
    h(
      "div.row.headings",
      { class: outcomes, "aria-hidden": "true" },
      ["State", heading, ...columns].map((text) => text && h("span", text)),
    ),
    h(
      "ul.rows",
      { class: outcomes },
      data.rows.map((one) => row(one, named(one), data.now, outcomes)),
    ),
    pager(data),
  ];
}

export function rowsKey({ ranged, unranged }) {
  return h(
    "p.muted.key",
    unranged && `The range is too large to split, as ${format.plain(unranged)}. `,
    ranged
      ? "States and numbers are of the range shown. "
      : "Numbers are of the current window, with the change from the baseline beside them. A running pod's baseline is its pool's. ",
    words.OPEN,
  );
}

function row(group, name, now, outcomes) {
  const tone = words.toneOf(group.word);
  return h(
    "li.row",
    {
      class: [group.stopped && "stale", tone === "bad" && "alarming"].filter(Boolean).join(" "),
      "data-key": group.key,
    },
    h("span.state", stateBadge(group.word), group.drifting && badge("Drifting", "plain", words.DRIFTING)),
    h(
      "a.name",
      { href: linkTo(group.series ? { series: group.series } : group) },
      name,
      h("small", remark(group, now)),
    ),
    group.error
      ? h("p.finding", group.error)
      : [
          group.quantiles.map((own) => quantile(own, group)),
          outcomes && failed(group),
          h(
            "span.trend",
            group.trend && sparkline(group.trend, group.width, tone === "bad" ? "bad" : "main"),
          ),
          h(
            "span.values",
            group.stopped
              ? h(
                  "small",
                  { title: "The time of the newest value" },
                  `${format.duration(now - group.newest)} ago`,
                )
              : format.rate(group.rate),
          ),
        ],
  );
}

function remark({ count, firing, at, alerts, shift, fired }, now) {
  const size =
    count > 1 &&
    (firing
      ? `${format.count(firing)} of ${format.count(count)} series firing`
      : `${format.count(count)} series`);
  return [
    size,
    at < now && `numbers from ${format.duration(now - at)} ago`,
    alerts.length > 0 && `${count > 1 ? (alerts[0].pool ? "in a pool, " : "at worst, ") : ""}${alerts[0].headline}`,
    fired,
    shift && words.shiftTitle(shift),
  ]
    .filter(Boolean)
    .join(" · ");
}

function failed({ failures, failing }) {
  return h(
    "span.failed",
    failures && [
      h("span.level", "failed "),
      h("b.toned", { class: failing && "bad" }, format.share(failures.estimate)),
      h("small", format.shareBand(failures)),
    ],
  );
}

function quantile(own, { unit, alerts, furthest, word, all_failed }) {
  if (all_failed)
    return h(
      "span.quantile.muted",
      { title: words.ALL_FAILED },
      h("span.level", `${format.levelName(own.level)} `),
      format.estimate(own, unit),
      h("small", "of failures"),
    );
  const off = word === "Deviating" || alerts.some((alert) => !alert.past);
  const far = off && own.ratio != null && Math.abs(Math.log(own.ratio)) > 0.2;
  return h(
    "span.quantile",
    h("span.level", `${format.levelName(own.level)} `),
    h("b", format.estimate(own, unit)),
    // Of a level that too few values bound, the change is noise, unless a rule says otherwise.
    own.ratio != null &&
      (off || own.upper != null) &&
      h(
        "span.delta",
        {
          class: far && "bad",
          title: `Against the baseline${furthest ? ", for the pool or series furthest off" : ""}`,
        },
        furthest ? " up to " : " ",
        format.change(own.ratio, 1),
      ),
    h("small", { title: isOpen(own) && words.OPEN }, format.band(own)),
    own.by_buckets && h("small.buckets", { title: words.BY_BUCKETS }, "wide from its buckets"),
  );
}

function pager({ page, pages }) {
  const step = (text, to) =>
    to >= 1 && to <= pages
      ? h("a.button", { href: amended({ page: to }), "data-key": text }, text)
      : h("span.button.disabled", text);
  return (
    pages > 1 &&
    h(
      "nav.pager",
      { "aria-label": "Pages of rows" },
      step("Previous", page - 1),
      h("span.muted", `Page ${format.count(page)} of ${format.count(pages)}`),
      step("Next", page + 1),
    )
  );
}
