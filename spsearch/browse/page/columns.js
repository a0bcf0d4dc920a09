// The rankings, side by side.

import { post } from "./api.js";
import { byId, element, fill, note, errorMessage } from "./dom.js";
import { address } from "./state.js";

const LONGEST_WAIT = 1000; // Milliseconds that a column waits for the one before it.

const root = byId("columns");

export async function showColumns(rankings, state, signal) {
  const columns = rankings.map(emptyColumn);
  fill(root, columns.map(({ section }) => section));
  root.hidden = false;
  // One after another, so that each column's time is its own. A slow one does not hold up the rest.
  const loads = [];
  for (const column of columns) {
    loads.push(load(column, columns, state, signal));
    await Promise.race([loads.at(-1), new Promise((done) => setTimeout(done, LONGEST_WAIT))]);
  }
  await Promise.all(loads);
  signal.throwIfAborted();
  showOverlap(columns);
}

async function load(column, columns, state, signal) {
  try {
    draw(column, await post("column", { ...state, ranking: column.name }, signal));
  } catch (error) {
    const again = () => load(column, columns, state, signal).then(() => showOverlap(columns));
    fill(column.body, element("p.note.failed", { role: "alert" }, errorMessage(error, again)));
  }
  column.section.ariaBusy = false;
}

/** Move the focus by rows and columns. */
export function moveInColumns(down, across) {
  const grid = [...root.children].map((column) => [...column.querySelectorAll("a")]).filter((c) => c.length);
  const column = grid.findIndex((links) => links.includes(document.activeElement));
  if (column < 0) return grid[0]?.[0].focus();
  const within = (list, position) => list[Math.max(0, Math.min(position, list.length - 1))];
  const link = within(within(grid, column + across), grid[column].indexOf(document.activeElement) + down);
  link.focus();
  link.closest("li").scrollIntoView({ block: "nearest" });
}

function emptyColumn({ name, label, about }) {
  const summary = element("span.summary");
  const time = element("span.time", { title: "The query, with the explanation of its hits" });
  const body = element("div", {}, element("p.note.waiting", {}, "Ranking. The first time takes longest."));
  const head = element("div.head", {}, element("h2", {}, label), time, element("span", {}, about), summary);
  const section = element("section.column", { "aria-label": label, "aria-busy": true }, head, body);
  return { name, label, section, summary, time, body };
}

function draw(column, { hits, notes, ms }) {
  column.time.textContent = `${ms < 10 ? ms.toFixed(1) : Math.round(ms).toLocaleString("en")} ms`;
  column.hits = new Map(hits.map((hit, position) => [hit.id, { rank: position + 1, card: card(hit) }]));
  fill(column.body, notes.map(note), element("ol", {}, [...column.hits.values()].map((hit) => hit.card)));
}

function card({ id, title, snippet, terms, signals, score, similarity }) {
  const marked = (pieces) => pieces.map((piece, position) => (position % 2 ? element("mark", {}, piece) : piece));
  const [name, value] = similarity === null ? ["score", score.toFixed(1)] : ["similarity", short(similarity)];
  const measured = element("span", {}, `${name} `, element("span.value", {}, value));
  return element(
    "li.hit",
    { "data-id": id },
    element("h3", { dir: "auto" }, element("a", { href: address({ id }) }, marked(title))),
    element("p.facts", {}, measured, element("span.id", {}, id), element("span.elsewhere")),
    element("p.snippet", { dir: "auto" }, marked(snippet)),
    element("p.terms", {}, terms.map((term) => element("span", {}, term))),
    signals.length > 0 && element("ul.signals", { "aria-label": "The signals that put it here" }, signals.map(signalShare)),
  );
}

function signalShare([meaning, share]) {
  return element("li", {}, element("span.value", { title: "Of its score" }, `${(100 * share).toFixed(0)}%`), meaning);
}

/** Nothing but a copy of the example is rounded to 1. */
const short = (similarity) => (similarity < 1 ? Math.min(similarity, 0.999) : 1).toFixed(3);

function showOverlap(all) {
  const columns = all.filter(({ hits }) => hits);
  if (columns.length < 2) return;
  for (const column of columns) {
    let alone = 0;
    for (const [id, { card }] of column.hits) {
      const others = columns.filter((other) => other !== column && other.hits.has(id));
      const ranks = others.map((other) => `#${other.hits.get(id).rank} in ${other.label}`);
      const said = ranks.length > 1 ? `in ${ranks.length + 1} rankings` : (ranks[0] ?? "only here");
      card.querySelector(".elsewhere").textContent = said;
      alone += card.classList.toggle("alone", !others.length);
    }
    column.summary.textContent = alone ? `${alone} only here` : "";
  }
}

function highlightInEveryColumn({ target }) {
  const id = target.closest(".hit")?.dataset.id;
  for (const hit of root.querySelectorAll(".hit")) hit.classList.toggle("twin", hit.dataset.id === id);
}

for (const event of ["mouseover", "mouseleave", "focusin"]) root.addEventListener(event, highlightInEveryColumn);
