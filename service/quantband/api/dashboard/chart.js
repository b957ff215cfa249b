// The frame of every chart: axes, a legend, and a line that reads out the point under the pointer or the arrow
// keys. Places are percentages, so a chart fits any width without being measured.

import { h, patch, s } from "./dom.js";

/** The key of the stop that the reader chose in each chart, which outlasts a refresh. */
const chosen = new Map();

/** Where on the screen the pointer was pressed, while it is down. */
let pressedAt = null;
const LEAST_DRAG_PIXELS = 8;

export const forgetChoices = () => chosen.clear();

export const share = (place) => `${place.toFixed(2)}%`;

/**
 * `shapes` are drawn in a 100 by 100 box that is stretched, and `symbols` at percentages, so they keep their form.
 * Each of `stops` is `{key, x, text}`, in the order of x. `initial` is the key to read out at first.
 * `onzoom` gets the two values of x that were dragged over, and `onpick` the stop that was clicked or entered.
 * `beneath` goes under the x axis, as wide as the plot.
 */
export function chart({ id, label, x, y, shapes, symbols, legend, stops, initial, onzoom, onpick, beneath }) {
  const find = (key) => stops.find((stop) => stop.key === key);
  const current = () => find(chosen.get(id)) ?? find(initial) ?? stops.at(-1);

  function choose(plot, stop) {
    chosen.set(id, stop.key);
    plot.setAttribute("aria-valuenow", stops.indexOf(stop));
    plot.setAttribute("aria-valuetext", stop.text);
    for (const end of ["x1", "x2"]) plot.querySelector(".cursor").setAttribute(end, share(x.at(stop.x)));
    patch(plot.closest("figure").querySelector(".readout"), [h("span", stop.text)]);
  }

  function onpointermove({ currentTarget: plot, clientX }) {
    const distance = (stop) => Math.abs(x.at(stop.x) - placeIn(plot, clientX));
    choose(
      plot,
      stops.reduce((best, stop) => (distance(stop) < distance(best) ? stop : best)),
    );
    if (onzoom) shade(plot, dragged(plot, clientX));
  }

  function onpointerdown(event) {
    if (event.button === 0) {
      pressedAt = event.clientX;
      event.currentTarget.setPointerCapture(event.pointerId);
    }
    onpointermove(event);
  }

  function onpointerup(event) {
    const [wasPressed, range] = [pressedAt !== null, dragged(event.currentTarget, event.clientX)];
    onpointercancel(event);
    if (range) onzoom?.(...range.map(x.valueAt));
    else if (wasPressed) onpick?.(current());
  }

  function onkeydown(event) {
    if (event.key === "Enter") return onpick?.(current());
    const place = stops.indexOf(current());
    const next = { ArrowLeft: place - 1, ArrowRight: place + 1, Home: 0, End: stops.length - 1 }[event.key];
    if (next === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    choose(event.currentTarget, stops[next] ?? current());
  }

  const handlers = { onpointermove, onpointerdown, onpointerup, onpointercancel, onkeydown };
  const cursor = share(x.at(current().x));
  const widest = y.ticks.reduce((most, tick) => (tick.label.length > most.length ? tick.label : most), "");
  // Unseen, it makes the margin as wide as the labels in it.
  const margin = () => h("span.margin", { "aria-hidden": "true" }, widest);
  const slider = {
    tabindex: 0,
    role: "slider",
    "aria-label": label,
    "aria-valuemin": 0,
    "aria-valuemax": stops.length - 1,
    "aria-valuenow": stops.indexOf(current()),
    "aria-valuetext": current().text,
  };
  return h(
    "figure.chart",
    { id },
    h(
      "ul.legend",
      legend.filter(Boolean).map(([kind, text]) => h("li", h("i", { class: kind }), text)),
      y.log && h("li.muted", "log scale"),
    ),
    h(
      "div.frame",
      margin(),
      h(
        "div.plot",
        { ...slider, ...handlers, class: onzoom && "zooms" },
        s(
          "svg",
          { "aria-hidden": "true" },
          axes(x, y),
          s("svg.shapes", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, shapes),
          s("rect.dragged", { height: "100%" }),
          s("line.cursor", { x1: cursor, x2: cursor, y1: 0, y2: "100%" }),
          s("g", symbols),
        ),
      ),
    ),
    beneath && h("div.frame.beneath", margin(), h("div", beneath)),
    h("figcaption.readout", h("span", current().text)),
  );
}

function placeIn(plot, clientX) {
  const box = plot.getBoundingClientRect();
  return Math.min(Math.max((100 * (clientX - box.left)) / box.width, 0), 100);
}

/** The two places between which the pointer has been dragged, if it has. */
function dragged(plot, clientX) {
  if (pressedAt === null || Math.abs(clientX - pressedAt) < LEAST_DRAG_PIXELS) return null;
  return [placeIn(plot, pressedAt), placeIn(plot, clientX)].sort((a, b) => a - b);
}

function shade(plot, range) {
  const [from, to] = range ?? [0, 0];
  plot.querySelector(".dragged").setAttribute("x", share(from));
  plot.querySelector(".dragged").setAttribute("width", share(to - from));
}

function onpointercancel({ currentTarget: plot }) {
  pressedAt = null;
  shade(plot, null);
}

function axes(x, y) {
  const across = y.ticks.map(({ value, label }) => {
    const at = share(100 - y.at(value));
    return [
      s("line.grid", { x1: 0, x2: "100%", y1: at, y2: at }),
      s("text", { x: -8, y: at, dy: "0.32em", "text-anchor": "end" }, label),
    ];
  });
  const along = x.ticks.map(({ value, label, minor }) =>
    s(
      "text",
      { class: minor && "minor", x: share(x.at(value)), y: "100%", dy: 18, "text-anchor": "middle" },
      label,
    ),
  );
  return s("g.axes", across, along, s("line.axis", { x1: 0, x2: "100%", y1: "100%", y2: "100%" }));
}
