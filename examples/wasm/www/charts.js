// The figures, the pictures of where the bytes go, and the largest objects.

import { byId, bytes, count, element, foreign, visible } from "./dom.js";
import { KINDS, STRETCHES } from "./survey.js";

/** @import {Client, PackSummary, Summary} from "./client.js" */
/** @import {Tally} from "./survey.js" */

/** The classes that colour one of a tally's shares. @param {number} share */
const colour = (share) => `${KINDS[share >> 1]}${share % 2 ? " delta" : ""}`;

/** @param {string} kind */
const key = (kind) => element("span", { className: `key ${kind}` }, kind);

/** @param {string} text @param {string} [more] */
const number = (text, more = "") => element("td", { className: `number ${more}` }, text);

/** @param {Record<string, string>} figures */
function listFigures(figures) {
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, value)),
    ),
  );
}

/** @param {Summary} summary */
const hashOf = ({ objectFormat }) => (objectFormat === "sha1" ? "SHA-1" : "SHA-256");

/** @param {Summary} summary @param {Client} client */
export function showTraffic(summary, { traffic }) {
  const how = "read by ranges, and each object is checked as it comes";
  byId("identity").textContent = `${hashOf(summary)} repository · ${how}`;
  listFigures({ Requests: count(traffic.requests), Downloaded: bytes(traffic.bytes) });
}

/** @param {Summary} summary @param {PackSummary} pack */
export function showFigures(summary, pack) {
  const { total, seconds } = pack;
  const needed = pack.prerequisites.length;
  byId("identity").replaceChildren(
    `${hashOf(summary)} ${pack.isBundle ? "bundle" : "pack"} · checksum `,
    element("code", {}, pack.checksum),
    needed ? ` · builds on ${count(needed)} commit${needed > 1 ? "s" : ""} that it lacks` : "",
  );
  listFigures({
    Objects: count(total.count),
    "File size": bytes(pack.size),
    Unpacked: bytes(total.size),
    "Deepest delta": count(pack.deepest),
    [pack.isFetched ? "Fetched in" : "Indexed in"]:
      seconds < 1 ? `${Math.ceil(seconds * 1000)} ms` : `${seconds.toFixed(1)} s`,
    "Module memory": bytes(pack.memorySize),
  });
}

/** @param {PackSummary} pack */
export function showCharts({ total, kinds, depths, deepest, map }) {
  /** @param {Node | string} label @param {Tally} tally */
  function row(label, tally) {
    const percent = (/** @type {number} */ size) => (100 * size) / (total.packedSize || 1);
    const ariaLabel = `${percent(tally.packedSize).toFixed(1)}%`;
    const track = element("div", { className: "track", role: "img", ariaLabel, title: ariaLabel });
    tally.shares.forEach((size, share) => {
      track.appendChild(element("span", { className: colour(share) })).style.width =
        `${percent(size)}%`;
    });
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, label),
      element("td", {}, track),
      number(bytes(tally.packedSize)),
      number(bytes(tally.size), "optional"),
      number(count(tally.count)),
    );
  }
  /** @param {number} group */
  function range(group) {
    const [low, high] = [2 ** (group - 1), Math.min(2 ** group - 1, deepest)];
    return group === 0 ? "whole" : low === high ? `${low}` : `${low}–${high}`;
  }
  byId("kinds").replaceChildren(...kinds.map((tally, kind) => row(key(KINDS[kind]), tally)));
  byId("depths").replaceChildren(...depths.map((tally, group) => row(range(group), tally)));
  byId("legend").replaceChildren(...KINDS.map(key));
  showMap(map);
}

/** A column for each stretch of the pack, divided by what it holds. @param {number[][]} map */
function showMap(map) {
  const outlines = map[0].map(() => "");
  map.forEach((shares, x) => {
    const sum = shares.reduce((a, b) => a + b);
    let y = 0;
    shares.forEach((size, share) => {
      if (size <= 0) return;
      outlines[share] += `M${x} ${y}h1v${size / sum}h-1z`;
      y += size / sum;
    });
  });
  const svg = byId("map", SVGSVGElement);
  svg.setAttribute("viewBox", `0 0 ${STRETCHES} 1`);
  svg.replaceChildren(
    ...outlines.map((outline, share) => {
      const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
      path.setAttribute("class", colour(share));
      path.setAttribute("d", outline);
      return path;
    }),
  );
}

/**
 * @param {Client} client
 * @param {PackSummary} pack
 * @param {(id: string, name: string) => void} save
 */
export async function showLargest(client, { largest }, save) {
  const measure = byId("measure", HTMLSelectElement);
  /** @type {Map<string, string>} */
  let paths = new Map();
  const shown = () => largest[measure.value === "size" ? "size" : "packedSize"];

  /** @param {PackSummary["largest"]["size"][number]} object */
  function label({ id, kind }) {
    const path = paths.get(id);
    return element(
      "th",
      { scope: "row", title: visible(`${kind} ${id} ${path ?? ""}`) },
      element(
        "div",
        { className: `key ${kind}` },
        element("code", {}, id.slice(0, 7)),
        path ? element("span", { className: "path" }, foreign(path)) : kind,
      ),
    );
  }
  function draw() {
    const rows = shown().map((object) => {
      const { id, size, packedSize } = object;
      const onclick = () => save(id, paths.get(id)?.split("/").at(-1) ?? id);
      const ariaLabel = `Save ${id.slice(0, 7)}`;
      const button = element("button", { className: "link", ariaLabel, onclick }, "Save");
      const action = element("td", { className: "action" }, button);
      const sizes = [number(bytes(packedSize), "packed"), number(bytes(size), "unpacked")];
      return element("tr", {}, label(object), ...sizes, action);
    });
    byId("largest").replaceChildren(...rows);
    byId("objects").dataset.by = measure.value;
  }
  measure.onchange = draw;
  draw();

  const named = [...largest.size, ...largest.packedSize].filter(
    ({ kind }) => kind === "blob" || kind === "tree",
  );
  const ids = named.map(({ id }) => id);
  paths = await client.ask("paths", ids).catch(() => paths);
  // The buttons stay, since one may have the focus.
  const cells = byId("largest").querySelectorAll("th");
  shown().forEach((object, row) => cells[row].replaceWith(label(object)));
}
