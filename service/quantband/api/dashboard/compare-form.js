// The form of the comparison. Its fields become the link's parameters, which are named as those of /compare.

import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { go, link } from "./route.js";

const LASTS = ["15m", "1h", "6h", "24h"];
const OFFSETS = ["1h", "6h", "1d", "7d"];

/** A side's period as the value of its menu: `window:all`, `last:1h`, `offset:1d` or `between`. */
function periodOf(side, params) {
  if (params[`${side}_start`] || params[`${side}_end`]) return "between";
  if (side === "a" && params.offset) return `offset:${params.offset}`;
  return params[`${side}_last`]
    ? `last:${params[`${side}_last`]}`
    : `window:${params[`${side}_window`] ?? "current"}`;
}

function periodText(period) {
  const [kind, value] = period.split(":");
  const length = /^\d+s$/.test(value) ? format.duration(parseInt(value)) : value;
  if (kind === "window") return value === "all" ? "All values" : "Current window";
  return { last: `Last ${length}`, offset: `${length} before B`, between: "Between two times" }[kind];
}

async function suggest({ target }) {
  const search = target.value;
  // Suggestions are a convenience. A real failure shows when the form is sent.
  const { names } = await get("dashboard/names", { search }).catch(() => ({ names: [] }));
  if (target.value === search) target.list.replaceChildren(...names.map((value) => h("option", { value })));
}

function sideFields(side, title, params, known) {
  const chosen = periodOf(side, params);
  const offsets = side === "a" ? OFFSETS.map((offset) => `offset:${offset}`) : [];
  const periods = new Set([
    "window:current",
    "window:all",
    ...LASTS.map((last) => `last:${last}`),
    ...offsets,
    chosen,
    "between",
  ]);
  const name = {
    name: side,
    value: params[side] ?? "",
    list: `${side}-names`,
    required: side === "a",
    oninput: suggest,
  };
  const placeholder = side === "a" ? "Start typing a name" : "The same as A";
  const timeField = (part, text) =>
    h(
      "label.field.when",
      `${text} (${format.zone()})`,
      h("input", {
        name: `${side}_${part}`,
        type: "datetime-local",
        step: 1,
        value: format.localTime(params[`${side}_${part}`]),
      }),
    );
  return h(
    "fieldset",
    h("legend", title),
    h(
      "label.field.whole",
      "Metric, series or selector",
      h("input", { ...name, placeholder, autocomplete: "off", autocapitalize: "off", spellcheck: "false" }),
    ),
    h(
      "datalist",
      { id: name.list },
      known.map((value) => h("option", { value })),
    ),
    h(
      "label.field.whole",
      "Period",
      h(
        "select",
        { name: `${side}_period` },
        [...periods].map((value) => h("option", { value, selected: value === chosen }, periodText(value))),
      ),
    ),
    timeField("start", "From"),
    timeField("end", "To"),
  );
}

function sideParams(side, fields, params) {
  // A field drops the line breaks of a name that came in the link.
  const typed = fields[side].value;
  const own = { [side]: typed === params[side]?.replace(/[\r\n]/g, "") ? params[side] : typed };
  const [kind, value] = fields[`${side}_period`].value.split(":");
  if (kind === "offset") own.offset = value;
  else if (kind !== "between") own[`${side}_${kind}`] = value === "current" ? null : value;
  else {
    for (const name of [`${side}_start`, `${side}_end`]) {
      own[name] = fields[name].value && format.iso(format.seconds(fields[name].value));
    }
  }
  return own;
}

/** `known` are names to suggest before anything is typed. */
export function compareForm(params, known) {
  function onsubmit(event) {
    event.preventDefault();
    const fields = event.currentTarget.elements;
    const tolerance = Number(`${fields.tolerance.valueAsNumber || 0}e-2`) || null;
    go(
      link("compare", { ...sideParams("a", fields, params), ...sideParams("b", fields, params), tolerance }),
    );
  }
  const percent = Number((100 * (Number(params.tolerance) || 0)).toPrecision(12));
  return h(
    "form.card.compare",
    { onsubmit },
    sideFields("a", "A, the reference", params, known),
    sideFields("b", "B, the one to judge", params, known),
    h(
      "div.submit",
      h(
        "label.field",
        "Ignore changes up to (%)",
        h("input", { name: "tolerance", type: "number", min: 0, step: "any", value: percent }),
      ),
      h("button.primary", "Compare"),
    ),
  );
}
