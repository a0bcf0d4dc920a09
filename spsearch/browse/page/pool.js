// Blind judging: the pooled hits, and their marks.

import { ask } from "./api.js";
import { byId, element, fill, key, note, report } from "./dom.js";
import { random } from "./picker.js";
import { showScore } from "./score.js";

const root = byId("pool");
let shown = { hits: [] };
let saving = Promise.resolve(); // Marks are sent in turn, so that the last one for a hit wins.

export async function showPool(state, signal) {
  shown = { hits: [] };
  fill(root, element("p.note.waiting", {}, "Ranking. The first time takes longest."));
  root.hidden = false;
  await saving;
  const { hits, notes } = await ask("pool", state, signal);
  const progress = element("span.progress", { role: "status" });
  const next = element("button", { click: random }, "Next example ", key("R"));
  shown = { hits, state, signal, progress, next, place: 0 };
  hits.forEach((hit, place) => Object.assign(hit, { saved: hit.related, card: card(hit, place) }));
  const keys = element("span.keys", {}, key("J"), key("K"), " move ", key("U"), " unmark");
  const head = element("div.head", {}, element("h2", {}, "Is it related to the example?"), progress, keys);
  fill(root, hits.length > 0 && head, notes.map(note), element("ol", {}, hits.map((hit) => hit.card)), next);
  hits.forEach(draw);
  if (hits.length) select(Math.max(0, hits.findIndex((hit) => hit.related === null)), false);
  showScore(state, signal);
}

export function moveInPool(step) {
  if (shown.hits.length) select(Math.max(0, Math.min(shown.place + step, shown.hits.length - 1)));
}

/** Mark the chosen hit, and go on to the next that has no mark. Null takes a mark away. */
export function mark(related) {
  const { hits, place, state, signal, next } = shown;
  const hit = hits[place];
  if (!hit || root.hidden) return;
  hit.related = related;
  draw(hit);
  saving = saving.then(async () => {
    try {
      await ask("mark", { ...state, hit: hit.id, related });
      hit.saved = related;
      if (hits.every((each) => each.saved === each.related)) showScore(state, signal);
    } catch (error) {
      hit.related = hit.saved;
      if (!signal.aborted) draw(hit);
      report(new Error(`The mark for ${hit.id} was not saved. ${error.message}`));
    }
  });
  if (related === null) return;
  const open = [...hits.slice(place), ...hits].find((each) => each.related === null);
  if (open) return select(hits.indexOf(open));
  // With none left, a key that is pressed once too often must not change the last mark.
  shown.place = hits.length;
  hit.card.removeAttribute("aria-current");
  next.focus();
}

function card({ id, title, text }, place) {
  const choice = (related, label, letter) => {
    const click = (event) => {
      event.stopPropagation();
      highlight(place);
      mark(shown.hits[place].related === related ? null : related);
    };
    return element(`button.${related ? "yes" : "no"}`, { click }, `${label} `, key(letter));
  };
  return element(
    "li.pooled",
    { "data-id": id, tabindex: -1, click: () => highlight(place), focusin: (event) => tabbedTo(event, place) },
    element("h3", { dir: "auto" }, title || id),
    element("p.id", {}, id),
    element("p.text", { dir: "auto" }, text),
    element("div.choices", {}, choice(true, "Related", "Y"), choice(false, "Not related", "N")),
  );
}

function draw({ card, related }) {
  const { hits, progress, next } = shown;
  const marked = hits.filter((hit) => hit.related !== null).length;
  card.querySelector(".yes").ariaPressed = related === true;
  card.querySelector(".no").ariaPressed = related === false;
  progress.textContent = `${marked} of ${hits.length} marked`;
  next.classList.toggle("primary", marked === hits.length);
}

function highlight(place) {
  shown.place = place;
  shown.hits.forEach(({ card }, each) => (card.ariaCurrent = each === place ? "true" : null));
}

/** Not for the mouse: opening the hit would move its button away between the press and the release. */
function tabbedTo({ target }, place) {
  if (target.matches(":focus-visible")) highlight(place);
}

function select(place, moveThere = true) {
  highlight(place);
  if (!moveThere && place === 0) return;
  shown.hits[place].card.focus({ preventScroll: true });
  shown.hits[place].card.scrollIntoView({ block: "nearest" });
}
