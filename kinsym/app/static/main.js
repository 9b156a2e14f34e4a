// The header's buttons, the shortcuts, and the job that is running.

import "./uploads.js";
import "./editor.js";
import "./constants.js";
import "./data.js";
import "./questions.js";
import "./plots.js";
import "./result.js";
import "./history.js";
import "./explore.js";
import "./options.js";
import { byId, element, fill } from "./dom.js";
import { connect, on, send, state } from "./state.js";

for (const action of ["clear", "undo", "cancel", "stop"]) byId(action).onclick = () => send(action);
for (const action of ["fit", "save"]) byId(action).onclick = () => state.job || send(action);

addEventListener("keydown", (event) => {
  const target = (event.ctrlKey || event.metaKey) && { Enter: "fit", s: "save" }[event.key];
  if (!target) return;
  event.preventDefault();
  const focused = document.activeElement;
  focused.blur(); // so that a number that is being typed counts
  focused.focus();
  byId(target).click();
});

on("undo", () => (byId("undo").disabled = !state.undo));
on("online", () => (byId("offline").hidden = state.online));
on("waiting", () => (byId("waiting").hidden = !state.waiting || !(state.mechanism.text || state.data.experiments.length)));

on("job", () => {
  const { job } = state;
  byId("job").hidden = !job;
  for (const each of document.querySelectorAll(".job")) each.ariaDisabled = Boolean(job); // it keeps the focus
  if (!job) return;
  byId("job-label").textContent = job.total ? `${job.label} · ${job.what}: ${job.done} of ${job.total}` : `${job.label}…`;
  if (job.total) byId("job-bar").value = job.done / job.total;
  else byId("job-bar").removeAttribute("value");
});

on("saved", () => {
  const { name, command, number } = state.saved;
  const link = element("a", { href: `saved/${name}`, download: name }, name);
  const holds = number
    ? ` holds a folder with fit ${number}: the mechanism, your data, the study and the report. In that folder, this repeats the result to the digit:`
    : " holds a folder with the mechanism, your data and the study. They cannot be fitted yet, so there is no report.";
  fill(
    byId("saved").querySelector("div"),
    element("p", {}, link, holds),
    number && element("pre", {}, command),
    element("p", { className: "hint" }, "It is among your downloads. To go on later, drop it on this page."),
  );
  if (document.visibilityState !== "visible") return;
  byId("saved").showModal();
  link.click();
});

connect();
