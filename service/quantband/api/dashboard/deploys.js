// The deploys in the time range on show, each with its verdict.

import { ask } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { badge, chip, time } from "./parts.js";
import { linkTo } from "./route.js";

const MARKED = 30;
const LISTED = 5;
const VERDICTS = {
  worse: ["Worse", "bad"],
  better: ["Better", "good"],
  no_clear_change: ["No clear change", "quiet"],
  too_early: ["Too early", "quiet"],
};
const NOT_JUDGED = ["Not judged", "warn"];

/** The newest few, oldest first. Each has a `name`, the verdict's `word` and `tone`, and `at` in seconds. */
export async function loadDeploys({ series, match }, range) {
  const answer = await ask("deploys", { ...(match ? { match } : { series }), ...range, limit: MARKED });
  const found = (answer.deploys ?? []).map((own) => {
    const [word, tone] = own.verdict === "no_clear_change" && !own.basis ? NOT_JUDGED : VERDICTS[own.verdict];
    const name = `${own.rollback ? "rollback to" : "deploy of"} ${Object.values(own.labels).join(", ")}`;
    return { ...own, at: format.seconds(own.at), name, word, tone };
  });
  return { found, refused: answer.refused };
}

export function deploysCard({ series }, { found, refused }) {
  if (refused) return h("p.muted", `Deploys are not shown. ${format.sentence(refused)}`);
  // A worse one is never crowded out by those of other pools.
  const ranked = found.toReversed().sort((a, b) => (b.verdict === "worse") - (a.verdict === "worse"));
  const listed = [...new Set([found.at(-1), ...ranked])].slice(0, LISTED).sort((a, b) => b.at - a.at);
  const more = found.length - listed.length;
  return (
    found.length > 0 &&
    h(
      "section.card.deploys",
      { "data-key": "Deploys" },
      h("header", h("h2", "Deploys")),
      h(
        "ul.events",
        listed.map((own) => deploy(own, series)),
      ),
      more > 0 &&
        h(
          "p.muted",
          found.length < MARKED ? `${more} more are marked.` : `Only the newest ${MARKED} are marked.`,
          " Zoom in to list others.",
        ),
    )
  );
}

function deploy(own, shown) {
  return h(
    "li",
    { "data-key": `${own.series} ${own.at} ${own.name}` },
    time(own.at),
    badge(own.word, own.tone),
    h(
      "span",
      own.rollback && "Rollback to ",
      Object.entries(own.labels).map((label) => [chip(...label), " "]),
      own.series !== shown && ["in ", h("a", { href: linkTo(own) }, h("bdi", own.series)), " "],
      h("p.muted", format.inLocalTime(own.summary)),
    ),
  );
}
