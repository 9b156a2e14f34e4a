// One fit: its table, findings, spectra and profiles.

import { fileName } from "./data.js";
import { button, byId, element, fill } from "./dom.js";
import { Figure } from "./figure.js";
import { isOfTheseData, on, send, state } from "./state.js";
import { showTab } from "./tabs.js";

const MOST_OWN = 6; // more values of single runs are folded away, or they would push the findings out of sight
const figures = {};
const hint = (text) => element("p", { className: "hint" }, text);
const heading = (text) => element("h3", {}, text);
let number = null; // of the fit that is shown, which stays when the work moves on
let known = 0;

function table({ tables, headings }) {
  const head = (title, first) => element("tr", {}, [title, ...(first ? ["Value", ...headings] : ["", "", ""])].map((text) => element("th", { scope: "col" }, text)));
  const row = ({ name, unit, value, error, share, interval, also }) => [
    element("tr", {},
      element("th", { scope: "row" }, name, unit && element("small", {}, ` ${unit}`)),
      element("td", {}, value),
      element("td", { title: share }, error),
      element("td", { className: "soft" }, interval)),
    also && element("tr", { className: "also" }, element("td", { colSpan: 4, className: "soft" }, also)),
  ];
  const listing = (isListed) => {
    const parts = Object.entries(tables).map(([title, rows]) => [title, rows.filter(isListed)]).filter(([, rows]) => rows.length);
    return element("div", { className: "scroll" }, element("table", {}, parts.map(([title, rows], i) => [head(title, !i), rows.map(row)])));
  };
  const isOwn = ({ name }) => name.includes("@");
  const own = Object.values(tables).flat().filter(isOwn).length;
  if (own <= MOST_OWN) return listing(() => true);
  const summary = element("summary", { className: "hint" }, `${own} values of single runs`);
  return [listing((each) => !isOwn(each)), element("details", {}, summary, listing(isOwn))];
}

/** For a spreadsheet, which would take a name that begins with = for a formula. */
function copy({ tables, headings }, { target }) {
  const text = (cell) => cell.replace(/\s/g, " ").replace(/^[=+\-@"]/, "'$&");
  const rows = Object.values(tables).flat().map(({ name, value, error, interval, unit }) => [text(name), value, error.replace("± ", ""), interval, text(unit)]);
  const lines = [["Name", "Value", ...headings, "Unit"], ...rows].map((cells) => cells.join("\t"));
  navigator.clipboard.writeText(lines.join("\n")).then(() => (target.textContent = "Copied"), () => (target.textContent = "Not allowed"));
}

function finding({ code, message, choices }) {
  const remedy = (choice) => button(`${choice.label}, and fit`, () => send("fit", { remedy: choice, number }), { className: "small", disabled: state.shown !== number });
  const buttons = element("div", { className: "choices" }, choices.map(remedy));
  return element("div", { className: "finding" }, element("b", {}, code.replaceAll("-", " ")), message, buttons);
}

function figureOf(name, layout) {
  const figure = (figures[name] ??= new Figure());
  figure.element.dataset.panel = name;
  if (figure.layout !== layout) {
    figure.setScene(layout);
    queueMicrotask(() => figure.setFrame()); // once it is in the page
  }
  return figure.element;
}

/** The middle of the page has them too, so they are drawn only on request. */
function spectra(layout) {
  const summary = element("summary", { className: "hint" }, "The spectra, with their errors");
  const ontoggle = () => details.open && details.append(figureOf("fitted-spectra", layout));
  const details = element("details", { ontoggle }, summary);
  return details;
}

function profiles(fit) {
  if (!fit.profiles) {
    return [
      hint("How far each constant can move before the fit gets worse. They give limits where an error misleads."),
      button("Trace the profiles", () => send("profile", { number })),
    ];
  }
  const draw = () => figureOf("profile", fit.profiles[choice.selectedIndex].panel);
  const choice = element("select", { ariaLabel: "Profile of", onchange: draw, style: "max-width: 100%" }, fit.profiles.map((each) => element("option", {}, `${each.name}: ${each.interval}`)));
  return [choice, draw()];
}

function show() {
  const fit = state.fits[number - 1];
  if (!fit || !isOfTheseData(fit.files)) {
    const steps = ["Drop your data.", "Type the reactions, or press Suggest.", "Drag the constants, if you like.", "Press Fit."];
    return fill(byId("result"), heading("No fit yet"), element("ol", { className: "hint", style: "padding-left: 18px; margin: 0" }, steps.map((step) => element("li", {}, step))));
  }
  const isStale = state.shown !== number;
  const count = fit.findings.length;
  const fixed = fit.fixed.map(([name, value]) => `${name} = ${value}`).join(", ");
  fill(
    byId("result"),
    element("div", { className: "verdict" },
      element("b", {}, `Fit ${number}`),
      (!isStale || !fit.converged) && element("span", { className: fit.converged ? "badge" : "badge bad", title: fit.verdict }, fit.converged ? "Converged" : "Not converged"),
      count > 0 && element("span", { className: "badge warn" }, count > 1 ? `${count} findings` : "1 finding"),
      element("span", { className: "gap" }),
      element("a", { href: `report/${number}`, target: "_blank" }, "Report")),
    isStale && element("p", { className: "stale" }, `Out of date: things have changed since this fit to ${fileName(fit.files[0])}. `, button("Go back to it", () => send("go_back", { number }), { className: "small" })),
    table(fit),
    element("div", { className: "under" }, button("Copy the table", (event) => copy(fit, event), { className: "small quiet" })),
    heading("Findings"),
    count ? fit.findings.map(finding) : element("p", { className: "none" }, "✓ No findings."),
    fit.spectra && spectra(fit.spectra),
    heading("Profiles"),
    profiles(fit),
    heading("Details"),
    [fit.verdict, ...fit.statistics, fixed && `Fixed: ${fixed}.`].filter(Boolean).map(hint),
  );
}

on("fits shown data", (parts) => {
  const isNew = state.fits.length > known;
  known = state.fits.length;
  number = "shown" in parts && state.shown ? state.shown : isNew ? known : number;
  show();
  if (isNew) {
    showTab("result");
    byId("result").scrollTop = 0;
  }
});
