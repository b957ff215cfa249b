// What is wrong and why, and then every metric, or the series that a search finds.

import { get } from "./api.js";
import { causeCard } from "./causes.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { health } from "./health.js";
import { objectivesCard } from "./objectives.js";
import { badge, blank, card, seriesName, time } from "./parts.js";
import { go, link, linkTo } from "./route.js";
import { rowsKey, rowsTable } from "./rows.js";
import { emptyState } from "./states.js";
import * as words from "./words.js";

const TYPING_MS = 200;

let typing;

export const load = ({ search, page }) => get("dashboard/overview", { search, page });

export function draw(data, { search = "" }) {
  if (!data.total) return { title: "No series yet", content: [emptyState(), health(data)] };
  const { firing, causes, unlisted, now } = data;
  const recovering =
    causes.length > 0 && causes.every((cause) => ["Recovering", "Stale"].includes(cause.word));
  const heading = firing
    ? `${format.counted(firing, "alert")} ${recovering ? "recovering" : "firing"}`
    : "Nothing is firing";
  const [tiles, ...troubles] = health(data);
  return {
    title: firing ? heading : "Overview",
    content: [
      h(
        "div.summary",
        h(
          "div",
          h("h1.toned", { class: firing > 0 && (recovering ? "warn" : "bad") }, heading),
          h("p.muted", `As of ${format.clock(now)} ${format.zone()}`),
        ),
        tiles,
      ),
      troubles,
      causes.map((cause) => causeCard(cause, now)),
      unlisted > 0 &&
        h("p.muted", `The metrics below have ${format.counted(unlisted, "milder alert")} besides.`),
      h("section.card.flush", { "data-key": "series" }, toolbar(data, search), list(data, search)),
      rowsKey(),
      objectivesCard(data.objectives),
      data.events.length > 0 &&
        card("Recent alerts", null, h("ul.events", data.events.toReversed().map(event))),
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
  const found = search ? `${format.count(groups)} of` : `${format.counted(groups, "metric")},`;
  return h(
    "div.toolbar",
    h("input", { ...field, autocomplete: "off", autocapitalize: "off", spellcheck: "false" }),
    h("span.muted", { role: "status" }, `${found} ${format.count(total)} series`),
  );
}

function list(data, search) {
  if (data.rows.length) return rowsTable(data, search ? "Series" : "Metric", seriesName);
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
      h("span.muted", ` ${fired ? words.whatChanged(one, "was") : words.ENDINGS[one.reason]}`),
    ),
  );
}
