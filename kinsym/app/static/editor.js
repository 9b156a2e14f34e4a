// The mechanism's text. It is typed in a clear textarea, over a coloured copy that also marks the fault.

import { button, byId, element, fill } from "./dom.js";
import { on, send, state } from "./state.js";

const TOKEN = /((?<=^|\s)#.*)|(<?[-=]+>|[→⇌~=]|(?<=\s):)|((?<![\p{L}\w\].])\d+\.?\d*(?:[eE][-+]?\d+)?)/gu;
const KINDS = ["comment", "sign", "number"];
const typist = crypto.randomUUID();
const text = byId("text");
const marked = byId("marked");
let painted = [];

function coloured(line) {
  const pieces = [];
  let end = 0;
  for (const match of line.matchAll(TOKEN)) {
    const className = KINDS[match.slice(1).findIndex(Boolean)];
    pieces.push(line.slice(end, match.index), element("span", { className }, match[0]));
    end = match.index + match[0].length;
  }
  return [...pieces, line.slice(end)];
}

function lineOf(line, fault) {
  if (!fault) return element("div", {}, coloured(line));
  const letters = [...line.padEnd(fault.start + 1)];
  const end = Math.max(fault.end, fault.start + 1);
  const [before, inside, after] = [[0, fault.start], [fault.start, end], [end]].map((ends) => letters.slice(...ends).join(""));
  return element("div", { className: "faulty" }, coloured(before), element("mark", {}, inside), coloured(after));
}

/** Only the lines that have changed are made again. */
function paint() {
  const fault = state.mechanism?.text === text.value ? state.mechanism.fault : null;
  const lines = text.value.split("\n");
  const keys = lines.map((line, index) => (fault?.line === index + 1 ? `${fault.start}:${fault.end}\n${line}` : line));
  keys.forEach((key, index) => {
    if (key === painted[index]) return;
    const made = lineOf(lines[index], fault?.line === index + 1 && fault);
    if (index < painted.length) marked.children[index].replaceWith(made);
    else marked.append(made);
  });
  while (marked.children.length > lines.length) marked.lastChild.remove();
  painted = keys;
}

text.oninput = () => {
  paint();
  send("type", { text: text.value, typist });
};
text.onscroll = () => {
  byId("editor").scrollTop += text.scrollTop; // it is as tall as its text, so only the box round it may scroll
  text.scrollTop = 0;
};

on("mechanism", () => {
  if (state.mechanism.typist !== typist && text.value !== state.mechanism.text) text.value = state.mechanism.text;
  paint();
});

on("mechanism scene", () => {
  const fault = state.mechanism?.fault;
  const place = fault?.line ? `Line ${fault.line}: ` : "";
  const message = fault ? place + fault.message : (state.scene?.warnings ?? []).join(" ");
  if (byId("fault").textContent !== message) byId("fault").textContent = message;
  byId("fault").className = fault ? "error" : "";
  text.ariaInvalid = Boolean(fault);
});

on("about", () => {
  const choose = (name) => () => {
    byId("examples").hidePopover();
    send("example", { name });
  };
  fill(byId("examples"), state.about.examples.map((name) => button(name, choose(name))));
});
byId("try").onclick = () => send("example", { name: "Two steps" });
