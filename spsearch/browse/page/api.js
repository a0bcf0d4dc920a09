// Requests to spsearch. Each route is a method of `Api`, in api.py.

import { byId } from "./dom.js";

let fingerprint; // Of the index and the file of marks that this page was opened on.
let pending = 0;

export async function post(route, request = {}, signal = undefined) {
  let response, answer;
  showWaiting(+1);
  try {
    response = await fetch(`api/${route}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ ...request, fingerprint }),
      signal,
    });
    answer = await response.json();
  } catch {
    signal?.throwIfAborted();
    throw new Error(
      response
        ? "spsearch browse failed to answer. Its terminal says why."
        : "spsearch browse does not answer. Start it again in the terminal; saved marks are kept.",
    );
  } finally {
    showWaiting(-1);
  }
  signal?.throwIfAborted();
  if (!response.ok) throw Object.assign(new Error(answer.error), { needsReload: response.status === 409 });
  fingerprint ??= answer.fingerprint;
  return answer;
}

/** The style sheet delays the sign, so that a quick answer never shows it. */
function showWaiting(change) {
  pending += change;
  byId("waiting").hidden = pending === 0;
}
