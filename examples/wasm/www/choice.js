// The list of refs and commits to choose from, and the line about the one that is chosen.

import { byId, count, element, foreign, visible, when } from "./dom.js";

/** @import {Summary} from "./client.js" */
/** @import {Brief} from "./history.js" */

/** How the refs are grouped, and how many of each are listed. The field takes any other. */
const GROUPS = [
  { label: "Head", pattern: /^(?!refs\/)/, most: 10 },
  { label: "Branches", pattern: /^refs\/heads\//, most: 1000 },
  { label: "Tags", pattern: /^refs\/tags\//, most: 1000 },
  { label: "Other refs", pattern: /^refs\/(?!heads\/|tags\/)/, most: 100 },
];

/** @param {string} what @param {number} total @param {{id: string, name: string}[]} places */
function group(what, total, places) {
  const label = places.length < total ? `${what} (${places.length} of ${count(total)})` : what;
  const options = places.map(({ id, name }) => new Option(visible(name), id));
  return places.length ? [element("optgroup", { label }, ...options)] : [];
}

/** @param {Summary} summary */
export function optionsOf({ refs, commits, pack }) {
  const named = GROUPS.flatMap(({ label, pattern, most }) => {
    const all = refs.filter(({ name }) => pattern.test(name));
    const places = all
      .slice(0, most)
      .map(({ id, name }) => ({ id, name: name.replace(pattern, "") }));
    return group(label, all.length, places);
  });
  const newest = commits.map(({ id, subject }) => ({ id, name: `${id.slice(0, 7)} ${subject}` }));
  return [...named, ...group("Commits", pack?.kinds[0].count ?? 0, newest)];
}

/** @param {string} id @param {Brief} [commit] */
export function showAbout(id, commit) {
  const about = byId("about");
  about.replaceChildren(element("code", {}, (commit?.id ?? id).slice(0, 7)));
  if (!commit) return;
  const { subject, author, committer } = commit;
  about.append(" ", foreign(subject), " · ", foreign(author.name), ` · ${when(author)}`);
  if (committer.name === author.name && committer.time === author.time) return;
  about.append(" · committed by ", foreign(committer.name), ` · ${when(committer)}`);
}
