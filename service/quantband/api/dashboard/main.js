// Shows the page that the address names, and keeps it fresh.
// A page exports `load(params)`, which fetches, and `draw(data, params)`, which gives its title and content.

import { ApiError, hasToken, setToken } from "./api.js";
import { forgetChoices } from "./chart.js";
import * as compare from "./compare.js";
import { h, patch } from "./dom.js";
import { clock } from "./format.js";
import * as metric from "./metric.js";
import * as overview from "./overview.js";
import * as report from "./report.js";
import { currentRoute, go, link } from "./route.js";
import * as series from "./series.js";
import { errorState, explain, tokenForm } from "./states.js";

const PAGES = new Map(Object.entries({ overview, metric, series, compare, report }));
const REFRESH_MS = 3000;
const LONGEST_PAUSE_MS = 10_000;
/** What a change of each parameter alters, which may be off the screen. The first that changed counts. */
const REVEALED = { at: ".moment", start: "#history", page: ".rows > :first-child" };

const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
const forgetButton = document.querySelector("#forget");
const liveButton = document.querySelector("#live");

let latest = 0; // Counts the loads, so that a slow answer cannot replace a newer one.
let timer;
let paused = false;
let wantsSearch = false;
let shown = {}; // The address whose data is on the screen, and when that came.

async function show() {
  clearTimeout(timer);
  const [turn, began, address] = [++latest, performance.now(), location.hash];
  const { page, params } = currentRoute();
  main.setAttribute("aria-busy", address !== shown.address);
  try {
    if (!PAGES.has(page)) throw new ApiError(404, "the dashboard has no such page");
    const data = await PAGES.get(page).load(params);
    if (turn !== latest) return;
    showLiveness(false);
    const subject = `${page} ${params.name ?? params.match ?? ""}`;
    present(PAGES.get(page).draw(data, params), subject, address !== shown.address);
    if (page === "compare" && address !== shown.address) reveal(".verdict, .notice");
    else if (subject === shown.subject) revealChange(shown.params, params);
    shown = { address, subject, params, at: Date.now() / 1000 };
  } catch (error) {
    if (turn !== latest) return;
    fail(error, address);
    // How long it took to fail says nothing of how long an answer will take.
    if (error.status !== 401) timer = setTimeout(refresh, REFRESH_MS);
    return;
  } finally {
    if (turn === latest) main.setAttribute("aria-busy", false);
  }
  // A slow service is asked less often.
  const pause = Math.min(3 * (performance.now() - began), LONGEST_PAUSE_MS);
  timer = setTimeout(refresh, Math.max(REFRESH_MS, pause));
}

const reveal = (selector, block = "nearest") => main.querySelector(selector)?.scrollIntoView({ block });

function revealChange(before, params) {
  const changed = Object.keys(REVEALED).find((name) => params[name] && params[name] !== before[name]);
  if (changed) reveal(REVEALED[changed], changed === "page" ? "center" : "nearest");
}

function refresh() {
  if (!paused && !document.hidden) show();
}

function present({ title, content }, subject, newAddress) {
  const before = main.firstElementChild.dataset.key;
  document.title = `${title} · Quantband`;
  patch(main, [h("div.page", { "data-key": subject }, content)], newAddress);
  patch(trouble, []);
  main.classList.remove("outdated");
  if (before && before !== subject) {
    forgetChoices();
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }
  if (wantsSearch) document.querySelector("#search")?.focus();
  wantsSearch = false;
  forgetButton.hidden = !hasToken();
  for (const tab of document.querySelectorAll("[data-page]")) {
    tab.setAttribute("aria-current", subject.startsWith(tab.dataset.page) ? "page" : "false");
  }
}

/** An outage leaves the last numbers up, and says how old they are. */
function fail(error, address) {
  if (!(error instanceof ApiError)) console.error(error);
  const isDown = error.status === 0 || error.status >= 500;
  showLiveness(isDown);
  if (address === shown.address && isDown) {
    document.title = "Not updating · Quantband";
    main.classList.add("outdated");
    patch(trouble, [h("p.notice.bad", h("b", `Not updated since ${clock(shown.at)}. `), explain(error))]);
    return;
  }
  shown = {};
  if (error.status !== 401) return present({ title: "Error", content: errorState(error) }, "error");
  present({ title: "Token needed", content: tokenForm() }, "token");
  main.querySelector("input").select();
}

function showLiveness(isDown) {
  liveButton.className = paused ? "paused" : isDown ? "down" : "";
  liveButton.textContent = paused ? "Paused" : isDown ? "Down" : "Live";
}

liveButton.addEventListener("click", () => {
  paused = !paused;
  showLiveness(main.classList.contains("outdated"));
  refresh();
});

forgetButton.addEventListener("click", () => {
  setToken(null);
  show();
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  const search = document.querySelector("#search");
  wantsSearch = !search;
  if (search) search.focus();
  else go(link("overview"));
});

addEventListener("hashchange", ({ isTrusted }) => {
  // After Back, even the field that has the focus must take the address's value.
  if (isTrusted && document.activeElement.matches("input, select")) document.activeElement.blur();
  show();
});
document.addEventListener("visibilitychange", refresh);
show();
