// The files, how they were read, and a chip for each option that is set.

import { byId, element, fill, isNew, removeButton, shortNumber } from "./dom.js";
import { on, send, state } from "./state.js";

const MOST_READINGS = 6;
export const fileName = (path) => String(path).replace(/^data\/(\d+\/)?/, "");
const isFile = (option, value) => Object.hasOwn(state.about.roles, option) && String(value).startsWith("data/");

/** As it would be typed. */
export function spelled(value) {
  if (Array.isArray(value)) return value.map((each) => (Array.isArray(each) ? each.join(":") : each)).join(",");
  if (typeof value !== "object") return fileName(value);
  return Object.entries(value).map(([name, each]) => `${name}=${spelled(each)}`).join(",");
}

/** `unit` is that of the times. */
export function described(option, value, unit) {
  const [, low, high] = /^([^:,=]*):([^:,=]*)$/.exec(spelled(value)) ?? [];
  const range = low && high ? `${low} to ${high}` : low ? `from ${low}` : high && `up to ${high}`;
  const isRange = range && /window|wavelengths|_times|background/.test(option);
  const suffix = unit && /^(time_window|exclude_times|background)$/.test(option) ? unit : "";
  return `${option.replaceAll("_", " ")} ${value === true ? "" : isRange ? range : spelled(value)} ${suffix}`.trim();
}

/** From the option's RUN:COLUMN@TIME#N. */
function readingInWords(reading) {
  const [, where, time, replicate] = /^(.*?)(?:@([^@#]+)(?:#(\d+))?)?$/s.exec(reading);
  const { runs = [], unit } = state.scene ?? {};
  const run = runs.map(({ name }) => name).find((name) => where.startsWith(`${name}:`));
  const column = run ? where.slice(run.length + 1) : where.replace(/:$/, "");
  if (!time) return [column, run].filter(Boolean).join(" in ");
  const at = `at ${shortNumber(Number(time), 6)} ${unit ?? ""}`.trim();
  return [column || "all", at, runs.length > 1 && run && `in ${run}`, replicate && `(replicate ${replicate})`].filter(Boolean).join(" ");
}

function fileOf(paths, role, experiment) {
  const name = fileName(paths[0]) + (paths.length > 1 ? ` and ${paths.length - 1} more` : "");
  const roles = Object.entries({ readings: "Readings", ...state.about.roles });
  const choice = element(
    "select",
    { ariaLabel: `What ${name} holds`, onchange: () => send("set_role", { paths, role: choice.value }) },
    roles.map(([value, label]) => element("option", { value, selected: value === role }, label)),
  );
  const conditions = role === "readings" && state.data.experiments.length > 1 && element("input", {
    value: spelled(state.data.experiments[experiment].set ?? ""),
    placeholder: "add conditions",
    title: "Such as T=25degC, [A]0=50 µM",
    size: 9,
    ariaLabel: `Conditions of ${name}`,
    onchange: () => send("set_option", { option: "set", value: conditions.value, experiment }),
  });
  const remove = removeButton(`Remove ${name}`, () => send("set_role", { paths, role: null }));
  return element("span", { className: "file" }, element("b", { title: name }, name), choice, conditions, remove);
}

function chip(label, undo) {
  return element("span", { className: "chip" }, element("span", { title: label }, label), removeButton(`Undo: ${label}`, undo));
}

function chipsOf(settings, experiment = null) {
  const { experiments } = state.data;
  const owner = experiment !== null && experiments.length > 1 ? `${fileName(settings.data[0])}: ` : "";
  const elsewhere = ["data", "name", "exclude_readings", owner && "set"];
  return Object.entries(settings)
    .filter(([option, value]) => !elsewhere.includes(option) && !(experiment === null && isFile(option, value)))
    .map(([option, value]) => {
      const label = owner + described(option, value, state.scene?.unit);
      return chip(label, () => send("set_option", { option, value: null, experiment }));
    });
}

function leftOutChips(readings) {
  if (readings.length <= MOST_READINGS) {
    return readings.map((reading) => chip(`left out ${readingInWords(reading)}`, () => send("toggle_reading", { reading })));
  }
  return chip(`${readings.length} readings left out`, () => send("set_option", { option: "exclude_readings", value: null }));
}

on("data", () => {
  const { experiments, options } = state.data;
  const others = Object.entries(options).filter((pair) => isFile(...pair));
  byId("data").hidden = !experiments.length && !Object.keys(options).length;
  fill(
    byId("files"),
    experiments.map((each, index) => fileOf(each.data, "readings", index)),
    others.map(([option, path]) => fileOf([path], option)),
  );
});

on("data scene", () => {
  const { experiments, options, left_out } = state.data;
  if (!isNew("chips", [state.data, state.scene?.unit, state.scene?.runs])) return;
  fill(byId("chips"), chipsOf(options), experiments.map(chipsOf), leftOutChips(left_out));
});

on("scene", () => {
  const { summary, read, doubts = [] } = state.scene;
  if (!isNew("read", [summary, read, doubts])) return;
  const list = (notes) => element("ul", {}, notes.map((note) => element("li", {}, note)));
  byId("read").hidden = !summary;
  fill(
    byId("read").firstChild,
    `Read as ${summary}`,
    doubts.length > 0 && element("span", { className: "doubt" }, ` · ${doubts.length} to check`),
  );
  fill(
    byId("read").lastChild,
    doubts.map((doubt) => element("p", { className: "doubt" }, doubt)),
    read.map(({ name, notes }) => [element("b", {}, name), list(notes)]),
  );
});

addEventListener("pointerdown", (event) => (byId("read").open &&= byId("read").contains(event.target)));
addEventListener("keydown", (event) => (byId("read").open &&= event.key !== "Escape"));
