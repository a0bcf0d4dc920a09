// Blind judging: the pooled hits, and their marks.

import { post } from "./api.js";
import { byId, element, fill, keyHint, note, originalButton, showError } from "./dom.js";
import { random } from "./picker.js";
import { showScore } from "./score.js";
import { go } from "./state.js";

// Milliseconds that a double click or a double tap may take. After a press nothing moves for this long,
// so that a second press lands on the same button, where it does nothing.
const DOUBLE_PRESS = 500;

const root = byId("pool");
let shown = { hits: [] }; // The pool on the screen. `moved` says whether the user chose a hit since the last mark.
let saveQueue = Promise.resolve(); // Marks are sent in turn, so that the last one for a hit wins.
const unsaved = new Map(); // For each hit whose mark could not be saved, a function that tries again.
let pressed = null; // The button that was just pressed, and the move to the next hit that is to follow.

export async function showPool(state, signal) {
  finishPress();
  shown = { hits: [] };
  unsaved.clear();
  fill(root, element("p.note.waiting", {}, "Ranking. The first time takes longest."));
  root.hidden = false;
  await saveQueue;
  const { hits, notes } = await post("pool", state, signal);
  const progress = element("span.progress", { role: "status" });
  const next = element("button", { click: random }, "Next example ", keyHint("R"));
  shown = { hits, state, signal, progress, next, position: 0, history: [], moved: true };
  hits.forEach((hit, position) => Object.assign(hit, { saved: hit.related, card: card(hit, position) }));
  const keys = element("span.keys", {}, keyHint("J"), keyHint("K"), " move ", keyHint("U"), " undo");
  const head = element("div.head", {}, element("h2", {}, "Is it related to the example?"), progress, keys);
  const remarks = notes.map(note); // Beside hits, a note says that one ranking failed.
  if (hits.length) remarks[0]?.append(element("button", { click: () => go({}) }, "Try again"));
  fill(root, hits.length > 0 && head, remarks, element("ol", {}, hits.map((hit) => hit.card)), next);
  hits.forEach(draw);
  if (hits.length) select(Math.max(0, hits.findIndex((hit) => hit.related === null)), false);
  showScore(state, signal);
}

export function moveInPool(step) {
  finishPress();
  shown.moved = true;
  if (shown.hits.length) select(Math.max(0, Math.min(shown.position + step, shown.hits.length - 1)));
}

/** Mark the chosen hit, and go on to the next that has no mark. */
export function markChosen(related) {
  finishPress();
  if (shown.hits[shown.position] && !root.hidden) mark(shown.position, related)();
}

/** Undo the last mark. If the user has since moved to a hit that has a mark, remove that one instead. */
export function undo() {
  finishPress();
  if (!shown.hits.length || root.hidden) return;
  if (shown.moved && (shown.hits[shown.position]?.related ?? null) !== null) return markChosen(null);
  if (!shown.history.length) return;
  const { position, related } = shown.history.pop();
  save(shown, shown.hits[position], related);
  select(position);
  shown.moved = false;
}

/** Set a hit's mark, or with null remove it. Returns the function that moves on from that hit. */
function mark(position, related) {
  const { hits, history, next } = shown;
  const wasFinished = hits.every((hit) => hit.related !== null);
  history.push({ position, related: hits[position].related });
  shown.moved = false;
  save(shown, hits[position], related);
  return () => {
    if (related === null || wasFinished) return highlight(position);
    const open = [...hits.slice(position), ...hits].find((hit) => hit.related === null);
    if (open) return select(hits.indexOf(open));
    highlight(hits.length); // No hit is chosen now, so one key too many cannot change the last mark.
    next.focus();
  };
}

function save(pool, hit, related) {
  const { hits, state, signal } = pool;
  hit.related = related;
  if (pool === shown) draw(hit);
  saveQueue = saveQueue.then(async () => {
    try {
      await post("mark", { ...state, hit: hit.id, related });
      hit.saved = related;
      if (unsaved.delete(hit) && !unsaved.size) showError(null);
      if (hits.every((each) => each.saved === each.related)) showScore(state, signal);
    } catch (error) {
      hit.related = hit.saved;
      if (pool === shown) draw(hit);
      unsaved.set(hit, () => save(pool, hit, related));
      const what = unsaved.size > 1 ? `${unsaved.size} marks were` : `The mark for ${hit.id} was`;
      error.message = `${what} not saved. ${error.message}`;
      showError(error, () => unsaved.forEach((again) => again()));
    }
  });
}

/** A press on a button that is already down removes the mark. */
function press(event, position, related) {
  event.stopPropagation();
  if (event.detail > 1 || pressed?.button === event.currentTarget) return;
  clearTimeout(pressed?.timer);
  const moveOn = mark(position, shown.hits[position].related === related ? null : related);
  pressed = { button: event.currentTarget, moveOn, timer: setTimeout(finishPress, DOUBLE_PRESS) };
}

function finishPress() {
  clearTimeout(pressed?.timer);
  if (!root.hidden) pressed?.moveOn();
  pressed = null;
}

function card({ id, title, text, original }, position) {
  const choice = (related, label, letter) =>
    element(`button.${related ? "yes" : "no"}`, { click: (event) => press(event, position, related) }, `${label} `, keyHint(letter));
  const choose = () => {
    clearTimeout(pressed?.timer);
    pressed = null;
    shown.moved = true;
    highlight(position);
  };
  // The mouse must not choose a hit by focusing it: its button would move between press and release.
  const focusin = ({ target }) => target.matches("button:focus-visible") && choose();
  const body = element("p.text", { dir: "auto" }, text);
  return element(
    "li.pooled",
    { "data-id": id, tabindex: -1, click: choose, focusin },
    element("h3", { dir: "auto" }, title || id),
    element("p.id", {}, id),
    body,
    originalButton(body, { text, original }),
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

function highlight(position) {
  shown.position = position;
  shown.hits.forEach(({ card }, each) => (card.ariaCurrent = each === position ? "true" : null));
}

function select(position, moveThere = true) {
  highlight(position);
  if (!moveThere && position === 0) return;
  shown.hits[position].card.focus({ preventScroll: true });
  shown.hits[position].card.scrollIntoView({ block: "nearest" });
}
