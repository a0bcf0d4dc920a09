// Draws the page from its address, and hands each key to the part that it is for.

import { post } from "./api.js";
import { moveInColumns, showColumns } from "./columns.js";
import { byId, counted, element, fill, originalButton, showError } from "./dom.js";
import { paste, random } from "./picker.js";
import { markChosen, moveInPool, showPool, undo } from "./pool.js";
import { showScore } from "./score.js";
import { address, current, go, resume } from "./state.js";

let drawing = new AbortController();

async function draw() {
  drawing.abort();
  const { signal } = (drawing = new AbortController());
  const state = current();
  const chosen = state.id !== null || state.text !== null;
  const main = document.querySelector("main");
  showError(null);
  drawControls(state);
  main.ariaBusy = true;
  main.classList.add("outdated");
  main.classList.toggle("judging", state.judge && chosen);
  byId("welcome").hidden = chosen;
  hide("pool", ...(state.judge ? ["columns"] : ["score"]), ...(chosen ? [] : ["example", "columns"]));
  try {
    const { documents, target, rankings, view } = await post("about", {}, signal);
    byId("target").textContent = `${counted(documents, "document")} in ${target}`;
    if (resume(view)) return;
    if (chosen) drawExample(await post("example", state, signal), state);
    main.classList.remove("outdated");
    if (!chosen) await showScore(state, signal);
    else await (state.judge ? showPool(state, signal) : showColumns(rankings, state, signal));
  } catch (error) {
    if (signal.aborted) return;
    hide("example", "columns", "pool", "score");
    showError(error, draw);
  }
  if (!signal.aborted) main.ariaBusy = false;
}

function hide(...ids) {
  for (const id of ids) byId(id).hidden = true;
}

function drawControls({ where, k, judge }) {
  document.title = "spsearch";
  for (const [id, judging] of [["to-columns", false], ["to-judging", true]]) {
    byId(id).href = address({ judge: judging });
    byId(id).ariaCurrent = judging === judge ? "page" : null;
  }
  const sizes = [...new Set([3, 5, 10, 20, k || 10])].sort((a, b) => a - b);
  fill(byId("k"), sizes.map((size) => new Option(`Top ${size}`, size, false, size === k)));
  const chips = where.map((filter) => {
    const href = address({ where: where.filter((other) => other !== filter) });
    return element("li", {}, element("a", { href, "aria-label": `Remove the filter ${filter}` }, `${filter} ×`));
  });
  fill(byId("filters"), chips);
}

function drawExample({ id, title, text, original, fields }, { where }) {
  const chips = fields.map(([field, value]) => {
    const href = address({ where: [...where, `${field}=${/^\s*["'“=]/.test(value) ? quoted(value) : value}`] });
    return element("li", {}, element("a", { href, title: "Show only hits that have this" }, `${field}: ${value}`));
  });
  const body = element("p.text", { dir: "auto" }, text);
  const more = element("button.more", { "aria-expanded": false }, "Show all");
  const expand = (whole) => {
    more.ariaExpanded = body.classList.toggle("whole", whole);
    more.textContent = whole ? "Show less" : "Show all";
  };
  more.addEventListener("click", () => expand(!body.classList.contains("whole")));
  const example = fill(
    byId("example"),
    element("p.label", {}, "Example"),
    element("h2", { dir: "auto" }, title || id),
    element("ul.chips", {}, element("li.id", {}, id ?? "pasted text"), chips),
    body,
    more,
    originalButton(body, { text, original }, () => expand(true)),
  );
  example.hidden = false;
  more.hidden = body.scrollHeight <= body.clientHeight;
  document.title = `${title || id || "Pasted text"} · spsearch`;
  // The link that had the focus is about to be removed. The focus stays in a text box or a menu.
  if (!document.activeElement.matches("input, select")) example.focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** A filter would lose the quotes or the = that its value starts with. */
const quoted = (value) => (value.includes('"') ? `'${value}'` : `"${value}"`);

function actionOf(key) {
  const everywhere = { "/": () => byId("find").focus(), f: () => byId("filter").focus(), r: random, p: paste };
  if (current().judge) {
    const marks = { y: () => markChosen(true), n: () => markChosen(false), u: undo };
    return { ...everywhere, ...marks, j: () => moveInPool(1), k: () => moveInPool(-1) }[key];
  }
  const move = { j: [1, 0], k: [-1, 0], h: [0, -1], l: [0, 1] }[key];
  return move ? () => moveInColumns(...move) : everywhere[key];
}

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("pasting").open) return;
  if (event.target.matches("input")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  // With a Cyrillic or Greek layout, a key is known by its position on the keyboard.
  const key = (event.key > "~" ? event.code.replace("Key", "") : event.key).toLowerCase();
  const action = actionOf(key);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || "hjkl".includes(key)) action(); // A key that is held down must not mark a whole pool.
});

byId("filtering").addEventListener("submit", async (event) => {
  event.preventDefault();
  const filter = byId("filter").value.trim();
  const where = [...current().where, filter];
  try {
    if (filter) await post("check", { ...current(), where });
  } catch (error) {
    return showError(error); // The filter stays in its box, to be corrected.
  }
  byId("filter").value = "";
  byId("filter").blur();
  if (filter) go({ where });
});
byId("k").addEventListener("change", ({ target }) => go({ k: Number(target.value) }));
addEventListener("hashchange", draw);
draw();
