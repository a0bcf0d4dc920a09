// The three ways to choose an example: by title or id, at random, and by pasting a text.

import { post } from "./api.js";
import { byId, counted, element, fill, showError } from "./dom.js";
import { current, go } from "./state.js";

const LONGEST_TEXT = 200_000; // Characters. Encoded, they still fit in the 2 MB of an address.
const AGAIN = 700; // Milliseconds between searches, while the titles are still being read.

const input = byId("find");
let found = [];
let active = 0;
let searching = new AbortController();
let searched = Promise.resolve();

export async function random() {
  const { id, judge } = current();
  await post("random", { id, judge }).then(go, showError);
}

export function paste() {
  byId("text").value = current().text ?? "";
  byId("text").setCustomValidity("");
  byId("pasting").showModal();
  byId("text").select();
}

async function search(again = false) {
  searching.abort();
  const { signal } = (searching = new AbortController());
  const typed = input.value;
  if (!typed.trim()) return close();
  try {
    const answer = await post("find", { typed, again }, signal);
    const among = answer.reading ? "so far" : "of the first documents";
    const partly = answer.whole ? "" : `Searched the ${counted(answer.read, "title")} ${among}, and whole words.`;
    suggest(answer.found, `${summary(answer)} ${partly}`.trim());
    if (answer.reading) setTimeout(() => signal.aborted || (searched = search(true)), AGAIN);
  } catch (error) {
    if (!signal.aborted) suggest([], error.message);
  }
}

function summary({ found, total, reading }) {
  if (!total) return reading ? "Nothing is found yet. The titles are being read." : "No title or id has these words.";
  return total > found.length ? `${found.length} of ${total.toLocaleString("en")} matches. Type more to narrow them.` : "";
}

function suggest(entries, message) {
  const chosen = active > 0 && entries.findIndex(({ id }) => id === found[active]?.id);
  found = entries;
  const options = found.map(({ id, title }, position) =>
    element(
      "li",
      { id: `suggestion-${position}`, role: "option", click: () => choose(id) },
      element("span", { dir: "auto" }, title || id),
      title && element("span.id", {}, id),
    ),
  );
  fill(byId("suggestions"), options);
  byId("find-note").textContent = message;
  open(true);
  activate(Math.max(0, chosen));
}

function activate(position) {
  active = position;
  [...byId("suggestions").children].forEach((option, each) => (option.ariaSelected = each === position));
  if (found.length) input.setAttribute("aria-activedescendant", `suggestion-${position}`);
  else input.removeAttribute("aria-activedescendant");
}

function open(shown) {
  byId("dropdown").hidden = !shown;
  input.ariaExpanded = shown;
}

function close() {
  searching.abort();
  found = [];
  activate(0);
  open(false);
}

function choose(id) {
  input.value = "";
  input.blur();
  go({ id });
}

input.addEventListener("input", () => {
  active = 0;
  searched = search();
});
input.addEventListener("focus", () => (searched = search()));
input.addEventListener("blur", close);
input.addEventListener("keydown", async (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.isComposing) return;
  if (step && found.length) {
    event.preventDefault();
    activate((active + step + found.length) % found.length);
  } else if (event.key === "Enter") {
    await searched; // Enter may come before the answer to the last letter.
    if (found.length) choose(found[active].id);
  }
});
byId("dropdown").addEventListener("mousedown", (event) => event.preventDefault()); // It would blur the input.

byId("random").addEventListener("click", random);
byId("start").addEventListener("click", random);
byId("paste").addEventListener("click", paste);
byId("cancel").addEventListener("click", () => byId("pasting").close());
byId("text").addEventListener("input", ({ target }) => {
  const long = target.value.length > LONGEST_TEXT;
  target.setCustomValidity(long ? "This is too long for an address. Use spsearch like --file." : "");
});
byId("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("paste-form").requestSubmit();
});
byId("paste-form").addEventListener("submit", (event) => {
  event.preventDefault();
  byId("pasting").close();
  go({ text: byId("text").value });
});
