// What stands in the way, with a button for each answer.

import { button, byId, element, fill, isNew, removeButton } from "./dom.js";
import { on, send, state } from "./state.js";

const WHILE_TYPING = 700; // ms. A mechanism that is half typed matches no data, and that is not worth saying
let timer;

function answer({ label, option, value, is_example, experiment, action, details }) {
  if (action) return button(label, () => send(action, details));
  const choose = (chosen) => send("set_option", { option, value: chosen, experiment });
  if (!is_example) return button(label, () => choose(value));
  const field = element("input", { placeholder: value, required: true, size: 14 });
  const onsubmit = (event) => {
    event.preventDefault();
    choose(field.value);
  };
  return element("form", { onsubmit }, element("label", {}, `${label} `, field), element("button", {}, "Use"));
}

function card({ message, choices, lines }, closer) {
  return element("div", { className: "question" }, closer, message, element("div", { className: "choices" }, choices.map(answer)), lines && element("pre", { title: "The file begins so" }, lines));
}

function show() {
  const { notice, scene, frame } = state;
  const question = scene?.question ?? (frame?.trouble && { message: frame.trouble, choices: [] });
  if (!isNew("questions", [notice, question])) return;
  const closer = removeButton("Close this message", () => send("dismiss"));
  fill(byId("questions"), notice && card(notice, closer), question && question.message !== notice?.message && card(question));
}

on("notice frame", () => {
  clearTimeout(timer);
  if (state.scene?.question && document.activeElement === byId("text")) timer = setTimeout(show, WHILE_TYPING);
  else show();
});
