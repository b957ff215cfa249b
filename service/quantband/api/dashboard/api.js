// Requests to the service, and the read token that they carry.

import { plain } from "./format.js";
import { query } from "./route.js";

const TIMEOUT_MS = 20_000;
const RETRIES = 2;
const TOKEN_KEY = `quantband.token.${new URL(document.baseURI).pathname}`;

let token = withStorage(() => sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY));

/** `status` is 0 when there was no answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const hasToken = () => Boolean(token);

/** Keep a token for this tab, or with `remember` for this browser. Null forgets it. */
export function setToken(value, remember) {
  token = value;
  withStorage(() => {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN_KEY);
    if (value) (remember ? localStorage : sessionStorage).setItem(TOKEN_KEY, value);
  });
}

function withStorage(use) {
  try {
    return use();
  } catch {
    return null; // Storage is blocked, so the token lasts for this page only.
  }
}

/** The path of a route that ends in a series. A browser would take `.` and `..` for folders, unless they are quoted. */
export const about = (route, series) => `${route}/${encodeURIComponent(series.replace(/^\.\.?$/, '{"$&"}'))}`;

/** The JSON at a path relative to the dashboard. It asks again if the service is busy. Throws an ApiError. */
export async function get(path, params, retries = RETRIES) {
  // A header is bytes, and the service compares them with the token's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token ?? ""));
  const headers = token ? { Authorization: `Bearer ${bytes}` } : {};
  let response;
  try {
    response = await fetch(path + query(params), { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch {
    throw new ApiError(0, "Quantband does not answer; check that it runs and that you can reach it");
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  if (body?.busy && retries) {
    await new Promise((resolve) => setTimeout(resolve, 1000 * response.headers.get("Retry-After")));
    return get(path, params, retries - 1);
  }
  const unknown = `the answer (HTTP ${response.status}) is not Quantband's; check the proxy in front of it`;
  throw new ApiError(response.status, body?.detail ? plain(body.detail) : unknown);
}

/** For one part of a page: a question that cannot be answered gives `{refused: why}`, and the rest is drawn. */
export async function ask(path, params) {
  try {
    return await get(path, params);
  } catch (error) {
    if (error.status === 404 || error.status === 422) return { refused: error.message, status: error.status };
    throw error;
  }
}

/** `ask` a route about a subject: `{match}` for the pool of a selector, or else `{series}`. */
export function askAbout({ series, match }, route, params) {
  return match ? ask(route, { match, ...params }) : ask(about(route, series), params);
}
