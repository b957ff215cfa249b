// The page and all its state live after the `#`, so any view is a link, and no proxy needs to know the pages.

/** `#/series?name=x` is `{page: "series", params: {name: "x"}}`. */
export function currentRoute() {
  const [, page, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  return { page: page || "overview", params: Object.fromEntries(new URLSearchParams(query)) };
}

/** A query string, `?` included, of the parameters that have a value. */
export function query(params = {}) {
  const given = Object.entries(params).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function link(page, params) {
  return `#/${page === "overview" ? "" : page}${query(params)}`;
}

/** The page of a subject: `{match}` for the series of a selector, or else `{series}`. */
export function linkTo({ series, match }, params) {
  return match ? link("metric", { match, ...params }) : link("series", { name: series, ...params });
}

/** This page, with some parameters changed. One that is null is taken away. */
export function amended(changes) {
  const { page, params } = currentRoute();
  return link(page, { ...params, ...changes });
}

/** Show a link, or show it afresh. `replace` leaves no step in the history, as suits typing. */
export function go(href, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", href);
  dispatchEvent(new HashChangeEvent("hashchange"));
}
