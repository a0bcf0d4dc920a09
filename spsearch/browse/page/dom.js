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

export const key = (name) => element("kbd", { "aria-hidden": true }, name);

export const note = (text) => element("p.note", {}, text);

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** Say what went wrong, or with no error, that nothing has. `again` gets a button. */
export function report(error, again = null) {
  fill(byId("problem"), error?.message, again && element("button", { click: again }, "Try again"));
}
