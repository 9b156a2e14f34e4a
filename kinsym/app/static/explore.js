// Before there is a mechanism: look and discover.

import { fileName } from "./data.js";
import { button, byId, element, fill } from "./dom.js";
import { isOfTheseData, on, send, state } from "./state.js";
import { showTab } from "./tabs.js";

const MOST_COLUMNS = 4; // a wider table is folded away

byId("look").onclick = byId("suggest").onclick = () => send("look");
byId("family").onchange = () => (byId("overall").hidden = byId("overall").disabled = Boolean(byId("family").value));
byId("discover").onsubmit = (event) => {
  event.preventDefault();
  const family = byId("family").value;
  const add = byId("add").value.trim() || null;
  send("discover", family ? { family, add } : { overall: byId("overall").value, add });
};

function idea({ name, text, note, about, options = {} }) {
  const badge = note && element("span", { className: note === "plausible" ? "badge" : "badge plain" }, note);
  const use = button("Use this", () => send("use", { text, options }), { className: "small primary" });
  const top = element("div", {}, element("b", {}, name), badge, element("span", { className: "gap" }), use);
  return element("div", { className: "idea" }, top, about && element("p", { className: "hint" }, about), element("pre", {}, text));
}

/** A sentence, or a table whose first row is its headings. */
function block(content) {
  if (typeof content === "string") return element("p", {}, content);
  const row = (cells, i) => element("tr", {}, cells.map((cell, j) => element(i && j ? "td" : "th", i ? {} : { scope: "col" }, cell)));
  const table = element("div", { className: "scroll" }, element("table", {}, content.map(row)));
  return content[0].length <= MOST_COLUMNS ? table : element("details", {}, element("summary", {}, "The whole table"), table);
}

on("about", () => {
  byId("family").length = 1;
  byId("family").append(...state.about.families.map((value) => element("option", { value }, `The ${value} family`)));
});

on("ideas data", (parts) => {
  if (!state.ideas || !isOfTheseData(state.ideas.data.files)) return fill(byId("ideas"));
  const { ideas, sections, data } = state.ideas;
  const section = ({ title, blocks }) => [title && element("h3", {}, title), blocks.filter(Boolean).map(block)];
  const names = data.files.slice(0, 3).map(fileName).join(", ") + (data.files.length > 3 ? " and others" : "");
  const isStale = JSON.stringify(data) !== JSON.stringify(state.data);
  const source = element("p", { className: isStale ? "stale" : "hint" }, `For ${names}.`, isStale && " The data or their options have changed since.");
  fill(byId("ideas"), source, ideas.slice(0, 1).map(idea), sections.map(section), ideas.slice(1).map(idea));
  if ("about" in parts || !parts.ideas) return; // it is not a new answer
  showTab("explore");
  byId("ideas").scrollIntoView();
});
