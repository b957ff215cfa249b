// Pieces that several pages share.

import { h } from "./dom.js";
import * as format from "./format.js";

export const badge = (text, tone, title) => h("span.badge", { class: tone, title }, text);

/** A metric and its labels. `bdi` keeps right-to-left text in a name from reordering what is around it. */
export function seriesName({ metric, labels }) {
  const chips = Object.entries(labels).map(([name, value]) => h("bdi.label", `${name}=`, h("b", value)));
  return [h("bdi.metric", metric), chips.map((chip) => [" ", chip])];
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

export function time(at) {
  return h("time", { datetime: format.iso(at), title: format.iso(at) }, format.moment(at));
}

/** In place of a chart that has nothing to draw. */
export const blank = (text) => h("p.blank", text);
