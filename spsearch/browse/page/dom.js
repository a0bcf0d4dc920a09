// Building the page. A string only ever becomes a text node, so a document's markup stays text.

export const byId = (id) => document.getElementById(id);

/** `kind` is a tag with any classes, as in "p.note". A child that is false, null or empty is left out. */
export function element(kind, attributes = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const made = document.createElement(tag);
  if (classes.length) made.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else made.setAttribute(name, value);
  }
  return fill(made, ...children);
}

export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat().filter(Boolean));
  return parent;
}

export const keyHint = (name) => element("kbd", { "aria-hidden": true }, name);

export const note = (text) => element("p.note", {}, text);

export const quiet = (...children) => element("p.quiet", {}, ...children);

/** A bar chart. Each row has a label, a length from 0 to 100, and the figure that is printed. */
export function bars(rows) {
  const items = rows.map(([label, length, figure]) => {
    const bar = element("span.bar");
    bar.style.setProperty("--share", `${length}%`);
    return element("li", {}, element("span", {}, label), bar, figure);
  });
  return items.length > 0 && element("ul.bars", {}, items);
}

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** An error's message, and a button for its remedy. `again` repeats what failed. */
export function errorMessage(error, again = null) {
  if (error.needsReload) return [error.message, element("button", { click: () => location.reload() }, "Reload")];
  return [error.message, again && element("button", { click: again }, "Try again")];
}

/** Show an error in the page's banner, or with no error, clear the banner. */
export function showError(error, again = null) {
  fill(byId("problem"), error && errorMessage(error, again));
}

/** Where markup was taken out of a text: a button that swaps the text in `body` for the original, and back. */
export function originalButton(body, { text, original }, shown = () => {}) {
  const click = ({ target }) => {
    const isOriginal = body.classList.toggle("original");
    body.textContent = isOriginal ? original : text;
    target.textContent = isOriginal ? "Hide the markup" : "Show the original";
    shown();
  };
  return original && element("button.more", { click }, "Show the original");
}
