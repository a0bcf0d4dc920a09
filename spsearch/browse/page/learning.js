// The offer to learn from the marks, and the result.

import { post } from "./api.js";
import { bars, byId, counted, element, fill, quiet, showError } from "./dom.js";
import { go } from "./state.js";

const SIGNALS = 3; // How many of the strongest are named.

const root = byId("learning");
const button = element("button", { click: learn });
let isLearning = false;
let isNew = false; // Whether the result has yet to be brought into view.

export function showLearning({ examples, fewest, helpsFrom, hasWeights, report }) {
  const helps = `Learning usually helps from about ${helpsFrom} examples with a related hit. You have ${examples}.`;
  const stores = hasWeights ? "may replace the weights that are stored with the index" : "stores weights with the index";
  if (!isLearning) button.textContent = `Learn ${hasWeights ? "again " : ""}from ${counted(examples, "example")}`;
  button.classList.toggle("primary", examples >= helpsFrom && !hasWeights);
  fill(
    root,
    element("h2.label", {}, "Learning"),
    report && outcome(report),
    examples < helpsFrom && quiet(helps),
    examples >= fewest && [button, quiet(`This ${stores}. If they win, learned becomes the index's measure.`)],
  );
  if (isNew) root.scrollIntoView({ block: "nearest" });
  isNew = false;
}

function outcome({ verdict, metric, quality, signals, notes }) {
  const strongest = signals.slice(0, SIGNALS).map(({ meaning }) => meaning);
  return [
    element("p.outcome", {}, verdict),
    bars(quality.map(({ measure, score }) => [measure === "sp" ? "Sp" : measure, score, score.toFixed(1)])),
    quiet(`${metric} among the marked hits. Each example is ranked by weights that were fitted without it.`),
    quiet(`A hit ranks higher if it ${new Intl.ListFormat("en").format(strongest)}.`),
    ...notes.map((note) => quiet(note)),
  ];
}

async function learn() {
  const label = button.textContent;
  button.disabled = isLearning = true;
  button.textContent = "Learning…";
  try {
    await post("learn");
    isNew = true;
    go({}); // The columns and the pool now have the hits of `learned` too.
  } catch (error) {
    showError(error, learn);
  }
  button.disabled = isLearning = false;
  button.textContent = label;
}
