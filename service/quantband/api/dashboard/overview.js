// What is wrong and why, and then each metric of each service, or the series that a search finds.

import { get } from "./api.js";
import { causeCard } from "./causes.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { health } from "./health.js";
import { objectivesCard } from "./objectives.js";
import { badge, blank, card, folded, seriesName, stateBadge, time } from "./parts.js";
import { go, link, linkTo } from "./route.js";
import { rowsKey, rowsTable } from "./rows.js";
import { emptyState } from "./states.js";
import * as words from "./words.js";

const TYPING_MS = 200;

let typing;

export const load = ({ search, page }) => get("dashboard/overview", { search, page });

export function draw(data, { search = "" }) {
  if (!data.total) return { title: "No series yet", content: [emptyState(), health(data)] };
  const { heading, causes, unlisted, now } = data;
  const [tiles, ...troubles] = health(data);
  return {
    title: heading.word ? heading.text : "Overview",
    content: [
      h(
        "div.summary",
        h(
          "div",
          h("h1.toned", { class: heading.word && (heading.word === "Firing" ? "bad" : "warn") }, heading.text),
          h("p.muted", `As of ${format.clock(now)} ${format.zone()}`),
        ),
        tiles,
      ),
      troubles,
      causes.map((cause) => causeCard(cause, now)),
      unlisted > 0 &&
        h("p.muted", `The rows below have ${format.counted(unlisted, "milder alert")} besides.`),
      h("section.card.flush", { "data-key": "series" }, toolbar(data, search), pools(data), list(data, search)),
      rowsKey(data),
      objectivesCard(data.objectives),
      data.events.length > 0 &&
        card(
          "Recent alerts",
          data.more_events && h("span.muted", `the last ${data.events.length}; a metric's page has its own`),
          folded(data.events.toReversed().map(event)),
        ),
    ],
  };
}

function toolbar({ groups, total }, search) {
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
  const found = search ? `${format.count(groups)} of` : `${format.counted(groups, "row")},`;
  return h(
    "div.toolbar",
    h("input", { ...field, autocomplete: "off", autocapitalize: "off", spellcheck: "false" }),
    h("span.muted", { role: "status" }, `${found} ${format.count(total)} series`),
  );
}

function pools({ pools, more_pools }) {
  const item = (pool) =>
    h(
      "li",
      pool.alert && [stateBadge(pool.alert.word), " "],
      h("a", { href: linkTo(pool) }, h("bdi", pool.series)),
      h("span.muted", ` a pool of ${format.count(pool.count)} series`),
    );
  const more = more_pools > 0 && h("li.muted", `and ${format.counted(more_pools, "more pool")}`);
  return pools.length > 0 && h("ul.found-pools", { "aria-label": "Pools" }, pools.map(item), more);
}

function list(data, search) {
  if (data.rows.length) return rowsTable(data, search ? "Series" : "Metric and service", seriesName);
  if (data.fault) return blank(format.sentence(data.fault));
  return blank(
    `No series matches “${search}”. Type words from a name or its labels, or a selector such as checkout.*{region="eu"}.`,
  );
}

function event(one) {
  const fired = one.state === "firing";
  return h(
    "li",
    { "data-key": one.id },
    time(format.seconds(one.at)),
    badge(fired ? "Fired" : words.ending(one.reason), fired ? "plain bad" : "plain"),
    h(
      "span",
      h("a", { href: linkTo(one) }, h("bdi", one.series)),
      h("span.muted", ` ${fired ? one.change : words.ENDINGS[one.reason]} · ${one.rule}`),
    ),
  );
}
