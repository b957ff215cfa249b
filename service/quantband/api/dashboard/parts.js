// Pieces that several pages share.

import { h } from "./dom.js";
import * as format from "./format.js";
import { currentRoute } from "./route.js";
import { MEANINGS, toneOf } from "./words.js";

export const badge = (text, tone, title) => h("span.badge", { class: tone, title }, text);

/** A series' or an alert's state, as the service words it. */
export const stateBadge = (word) => badge(word, toneOf(word), MEANINGS[word]);

/** That of a page. Over a chart of the past, it says that it is not of that time. */
export const pageBadge = (word) =>
  badge(currentRoute().params.end && word !== "Ended" ? `${word} now` : word, toneOf(word), MEANINGS[word]);

/** A metric and its labels. `bdi` keeps right-to-left text in a name from reordering what is around it. */
export function seriesName({ metric, labels }) {
  return [metric && h("bdi.metric", metric), Object.entries(labels).map((label) => [" ", chip(...label)])];
}

export const chip = (name, value) => h("bdi.label", `${name}=`, h("b", value || '""'));

/** The failed share of the current window with its band, where outcomes are known. */
export function failedShare({ failures, failing, stopped }) {
  return (
    failures &&
    h(
      "p.failed",
      h("b.toned", { class: failing && "bad" }, `${format.share(failures.estimate)} of requests failed`),
      h("span.muted", ` in the ${stopped ? "last" : "current"} window (95% band ${format.shareBand(failures)})`),
    )
  );
}

export function card(title, aside, ...content) {
  return h("section.card", { "data-key": title }, h("header", h("h2", title), aside), content);
}

export function notice(tone, title, ...text) {
  return h("p.notice", { class: tone }, h("b", title), " ", text);
}

/** Links of which one is the current choice. Each option is `[text, href, isCurrent]`. */
export function choices(label, options) {
  return h(
    "nav.choices",
    { "aria-label": label },
    options.map(([text, href, current]) => h("a", { href, "aria-current": current && "true" }, text)),
  );
}

export function table(headings, rows) {
  return h(
    "div.scrolls",
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          headings.map((heading) => h("th", { scope: "col" }, heading)),
        ),
      ),
      h("tbody", rows),
    ),
  );
}

/** A list of events, whose later items open on request. */
export function folded(items, shown = 6) {
  const rest = items.slice(shown);
  return [
    h("ul.events", items.slice(0, shown)),
    rest.length > 0 && h("details.more", h("summary", `${format.count(rest.length)} earlier`), h("ul.events", rest)),
  ];
}

export function time(at) {
  return h("time", { datetime: format.iso(at), title: format.iso(at) }, format.moment(at));
}

/** In place of a chart that has nothing to draw. */
export const blank = (text) => h("p.blank", text);
