// The running score of blind judging.

import { ask } from "./api.js";
import { byId, counted, element, fill } from "./dom.js";
import { address } from "./state.js";

const root = byId("score");
const heading = element("h2.label", {}, "Score");
const verdict = element("p.verdict", { role: "status" }); // It stays, so that a screen reader hears it change.
const details = element("div");
fill(root, heading, verdict, details);
let latest = 0;

export async function showScore(state, signal) {
  const turn = ++latest;
  try {
    const score = await ask("score", state, signal);
    if (turn !== latest) return;
    if (score.waiting) {
      draw(`Ranking the examples that have marks: ${score.waiting.toLocaleString("en")} to go.`, false);
      return showScore(state, signal);
    }
    const bars = Object.entries(score.shares).map(bar);
    const others = score.unfinished.filter(({ id = null, text = null }) => id !== state.id || text !== state.text);
    const filtered = state.where.length ? ", with these filters," : "";
    const meaning = `The share of each top ${state.k}${filtered} that you marked as related.`;
    draw(
      score.verdict,
      score.certain,
      bars.length > 0 && element("ul.bars", {}, bars),
      bars.length > 0 && element("p.quiet", {}, meaning),
      others.length > 0 &&
        element(
          "p.quiet",
          {},
          `Not counted: ${counted(others.length, "other example")} with unmarked hits. `,
          element("a", { href: address(others[0]) }, "Finish one"),
        ),
      element("p.quiet", {}, "Marks are saved at once in ", element("code", {}, score.qrels), "."),
    );
  } catch (error) {
    if (!signal.aborted && turn === latest) draw(`There is no score for now. ${error.message}`, false);
  }
}

function bar([label, share]) {
  const drawn = element("span.bar");
  drawn.style.setProperty("--share", `${share}%`);
  return element("li", {}, element("span", {}, label), drawn, `${share.toFixed(0)}%`);
}

function draw(sentence, certain, ...more) {
  root.hidden = false;
  if (verdict.textContent !== sentence) verdict.textContent = sentence;
  verdict.classList.toggle("certain", certain);
  fill(details, ...more);
}
