// The share of values under a limit, in the time range on show.

import { askAbout } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { card } from "./parts.js";
import { rangeOf } from "./range.js";
import { amended, go } from "./route.js";

/** Until the reader types a limit, it is that of an objective, or else a round number over `typical`. */
export function loadShare(facts, params, typical) {
  const round = typical > 0 ? Number((2 * typical).toPrecision(1)) : typical;
  const below = params.below ?? facts.objectives.rows[0]?.limit ?? round ?? 0;
  // To the service a comma parts two limits, and the field is for one.
  const one = String(below).replace(/(?<=^[+-]?[1-9]\d{0,2}(,\d{3})*),(?=\d{3}(\D|$))/g, "");
  if (one.includes(",")) return { refused: "type one limit, with a point before any decimals, such as 1,250.5" };
  return askAbout(facts, "share", { ...rangeOf(params, facts).range, below: one });
}

export function shareCard(facts, answer, params) {
  function onsubmit(event) {
    event.preventDefault();
    go(amended({ below: event.currentTarget.elements.below.value.trim() }), { replace: true });
  }
  const value = params.below ?? answer.shares?.[0].below ?? "";
  return card(
    "Share under a limit",
    h(
      "form.inline",
      { onsubmit },
      h("input", {
        name: "below",
        value,
        size: 8,
        "aria-label": `Limit${facts.unit ? ` in ${facts.unit}` : ""}`,
      }),
      h("button", "Show"),
    ),
    answer.refused
      ? h("p.muted", format.sentence(answer.refused))
      : [
          answer.shares.map((row) => {
            const show = (share) => format.portion(share, 2 * format.resolution(row) || 1);
            return h(
              "p.share",
              h("b", show(row.estimate)),
              ` at or under ${format.amount(row.below, answer.unit, Math.abs(row.below) * 1e-9)} `,
              h("span.muted", `(95% band ${format.band(row, null, show)})`),
            );
          }),
          h(
            "p.muted",
            `${format.counted(answer.count, "value")}, ${format.span(answer.window.start, answer.window.end)}. `,
            facts.failures && "It is of latency alone, and no measure of failures. ",
            answer.warnings.filter((own) => own.includes("bucket")).join(" "),
          ),
        ],
  );
}
