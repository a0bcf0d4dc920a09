// The address holds the state. It is after the #, so a long pasted text meets no limit of a request.

const HITS = 10;

let isBare = !location.hash; // Whether the page was opened at the address that the command printed.

export function current() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    id: given.get("id"),
    text: given.get("text"),
    where: given.getAll("where"),
    k: Number(given.get("k") ?? HITS),
    judge: given.has("judge"),
  };
}

/** The address of the present state with these changes. A new id or text replaces the example. */
export function address(changes) {
  const replaced = "id" in changes || "text" in changes ? { id: null, text: null } : {};
  const { id, text, where, k, judge } = { ...current(), ...replaced, ...changes };
  const parts = new URLSearchParams();
  if (id !== null) parts.set("id", id);
  for (const filter of new Set(where)) parts.append("where", filter);
  if (k !== HITS) parts.set("k", k);
  if (judge) parts.set("judge", 1);
  if (text !== null) parts.set("text", text);
  return `#${parts}`;
}

/** At the printed address, return to the number of hits and the filters of the last mark. True if it does. */
export function resume(view) {
  const moves = isBare && view && !location.hash && address(view) !== "#";
  isBare = false;
  if (moves) location.replace(address(view));
  return moves;
}

/** If nothing changes, the page is still drawn again, so that a failed request is repeated. */
export function go(changes) {
  const next = address(changes);
  if (next === (location.hash || "#")) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = next;
}
