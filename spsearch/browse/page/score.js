// The running score of blind judging.

import { post } from "./api.js";
import { bars, byId, counted, element, fill, quiet } from "./dom.js";
import { showLearning } from "./learning.js";
import { address } from "./state.js";

const root = byId("score");
const verdict = element("p.verdict", { role: "status" }); // It stays, so that a screen reader hears it change.
const details = element("div");
root.prepend(element("h2.label", {}, "Score"), verdict, details);
let latest = 0;

export async function showScore(state, signal) {
  const turn = ++latest;
  try {
    const score = await post("score", state, signal);
    if (turn !== latest) return;
    if (score.waiting) {
      draw({ verdict: `Ranking the examples that have marks: ${score.waiting.toLocaleString("en")} to go.` });
      return showScore(state, signal);
    }
    const filtered = state.where.length ? ", with these filters," : "";
    draw(
      score.fixed,
      shareBars(score.fixed),
      score.fixed.examples > 0 && quiet(`The share of each top ${state.k}${filtered} that you marked as related.`),
      score.learning.hasWeights && heldOut(score.held_out),
      uncounted(score, state),
      quiet("Marks are saved at once in ", element("code", {}, score.qrels), "."),
    );
    showLearning(score.learning);
    // Before an example is chosen, the score shows only if there are marks.
    root.hidden = state.id === null && state.text === null && !score.fixed.examples && !score.unfinished.length;
  } catch (error) {
    if (!signal.aborted && turn === latest) draw({ verdict: `There is no score for now. ${error.message}` });
  }
}

function shareBars({ shares }) {
  return bars(Object.entries(shares).map(([label, share]) => [label, share, `${share.toFixed(0)}%`]));
}

/** `learned` is compared with the others on the same examples, none of which it learned from. */
function heldOut(standings) {
  if (!standings.examples) return quiet("To score learned, mark examples that it did not learn from.");
  const verdict = element(standings.certain ? "p.outcome.certain" : "p.outcome", {}, standings.verdict);
  const heading = element("h3.label", {}, "On examples that learned has not seen");
  return element("div", { id: "held-out" }, heading, verdict, shareBars(standings));
}

function uncounted({ unfinished }, state) {
  const others = unfinished.filter(({ id = null, text = null }) => id !== state.id || text !== state.text);
  if (!others.length) return null;
  return quiet(
    `Not counted: ${counted(others.length, "other example")} with unmarked hits. `,
    element("a", { href: address({ ...others[0], judge: true }) }, "Finish one"),
  );
}

function draw(standings, ...more) {
  root.hidden = false;
  if (verdict.textContent !== standings.verdict) verdict.textContent = standings.verdict;
  verdict.classList.toggle("certain", standings.certain === true);
  fill(details, ...more);
}
