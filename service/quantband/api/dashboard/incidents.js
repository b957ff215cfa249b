// A series' alert events, paired into incidents.

import { h } from "./dom.js";
import * as format from "./format.js";
import { badge, time } from "./parts.js";
import { link } from "./route.js";
import * as words from "./words.js";

const SHOWN = 8;

/** Each has a `start`, the event that `fired`, and, once it is over, an `end` and a `reason`. Oldest first. */
export function incidentsOf(events, { alerts, rules, unit }) {
  const [incidents, open] = [[], new Map()];
  for (const event of events) {
    if (event.state === "firing") {
      const objective = rules.find((rule) => rule.name === event.rule)?.objective;
      open.set(event.rule, { start: format.seconds(event.at), fired: { ...event, unit, objective } });
      incidents.push(open.get(event.rule));
    } else if (open.has(event.rule)) {
      Object.assign(open.get(event.rule), { end: format.seconds(event.at), reason: event.reason });
      open.delete(event.rule);
    }
  }
  // An alert can outlast the events that are kept, and a deleted series leaves events that nothing resolves.
  const firing = alerts.filter((alert) => alert.state === "firing");
  const ongoing = firing.map((alert) => {
    const start = format.seconds(alert.since);
    return open.get(alert.rule)?.start === start ? open.get(alert.rule) : { start, fired: alert };
  });
  return [...incidents.filter((incident) => incident.end), ...ongoing].sort((a, b) => a.start - b.start);
}

/** A comparison of the incident's windows with the healthy ones before it. */
export function comparisonLink({ series, match, width }, { start, end }) {
  // An alert fires at the end of the first window that shows it, or within it. The one before may be touched.
  const began = (Math.ceil(start / width) - 1) * width;
  return link("compare", {
    a: match ?? series,
    a_start: format.iso(began - 7 * width),
    a_end: format.iso(began - width),
    b_start: format.iso(began),
    b_end: end && format.iso(end),
  });
}

export function incidentList(facts, incidents) {
  if (!incidents.length) return h("p.muted", "No alert has fired for it.");
  return h(
    "ul.events",
    incidents
      .slice(-SHOWN)
      .reverse()
      .map((incident) => {
        const { start, end, fired, reason } = incident;
        const margin = 12 * facts.width;
        const around = {
          name: facts.series,
          start: format.iso(start - margin),
          end: format.iso((end ?? facts.now) + margin),
        };
        return h(
          "li",
          { "data-key": `${fired.rule} ${start}` },
          time(start),
          badge(end ? words.ending(reason) : "Ongoing", end ? "plain" : "plain bad"),
          h(
            "span",
            `${words.whatChanged(fired, "was")}. `,
            h(
              "span.muted",
              `Rule ${fired.rule}${end ? `; ${words.ENDINGS[reason]} after ${format.duration(end - start)}` : ""}. `,
            ),
            h("a", { href: link("series", around) }, "Show"),
            fired.level != null && [
              " · ",
              h("a", { href: comparisonLink(facts, incident) }, "Compare with before"),
            ],
          ),
        );
      }),
  );
}
