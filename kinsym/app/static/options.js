// A field for each option of a fit.

import { spelled } from "./data.js";
import { byId, element, fill } from "./dom.js";
import { on, send, state } from "./state.js";

const GROUPS = {
  weights: "Noise and weights",
  spectra: "Spectra",
  preparing: "Preparing the data",
  estimating: "Estimating",
  runs: "Runs in one file",
  reading: "Reading files",
  methods: "For particular methods",
};
const fields = new Map();

function fieldOf({ name, help, choices, default: usual, switch: isSwitch }) {
  const others = choices.filter((choice) => choice !== usual).map((value) => element("option", { value }, value));
  const field = choices.length
    ? element("select", {}, element("option", { value: "" }, usual || "–"), others)
    : element("input", isSwitch ? { type: "checkbox" } : { placeholder: usual, spellcheck: false });
  field.name = name;
  field.onchange = () => send("set_option", { option: name, value: isSwitch ? field.checked || null : field.value.trim() });
  fields.set(name, field);
  const title = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  return element("label", { className: "option" }, title, field, element("small", {}, help));
}

on("about", () => {
  const group = ([key, title], position) =>
    element("details", { open: !position }, element("summary", {}, title), state.about.options.filter((each) => each.group === key).map(fieldOf));
  fill(byId("options"), Object.entries(GROUPS).map(group));
});

on("data", () => {
  for (const [name, field] of fields) {
    const value = state.data.options[name];
    if (field.type === "checkbox") field.checked = Boolean(value);
    else field.value = value === undefined ? "" : spelled(value);
    if (field.selectedIndex < 0) field.selectedIndex = 0;
  }
});
