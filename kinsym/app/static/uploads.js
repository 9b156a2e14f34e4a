// Files and folders that are dropped, chosen or pasted.

import { byId } from "./dom.js";
import { send, state, update } from "./state.js";

async function upload(named) {
  const paths = [];
  try {
    for (const [name, file] of named) {
      if (file.size > state.about.most_bytes) {
        throw new Error(`${name} is larger than the limit of ${state.about.most_bytes / 1e6} MB. Keep only what is needed.`);
      }
      const answer = await fetch(`upload?name=${encodeURIComponent(name)}`, { method: "PUT", body: file });
      if (!answer.ok) throw new Error(await answer.text());
      paths.push(await answer.text());
    }
    if (paths.length) send("take", { paths });
  } catch (error) {
    update({ notice: { message: error.message, choices: [] } });
  }
}

async function filesIn(entry) {
  if (entry.isFile) return [[entry.fullPath, await new Promise((done, fail) => entry.file(done, fail))]];
  const reader = entry.createReader();
  const found = [];
  for (let batch; (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length; ) {
    for (const each of batch) if (!each.name.startsWith(".")) found.push(...(await filesIn(each)));
  }
  return found;
}

const withNames = (files) => [...files].map((file) => [file.name, file]);
const hasFiles = (event) => event.dataTransfer.types.includes("Files");

addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  byId("dropping").hidden = false;
});
addEventListener("dragleave", (event) => (byId("dropping").hidden ||= !event.relatedTarget));
addEventListener("drop", async (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  byId("dropping").hidden = true;
  const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  const hasFolder = entries.some((entry) => entry.isDirectory);
  upload(hasFolder ? (await Promise.all(entries.map(filesIn))).flat() : withNames(event.dataTransfer.files));
});

// A spreadsheet also offers a picture of its cells, so text comes first. In the editor, only rows of numbers are data.
addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text/plain");
  const isTable = (text.match(/^[ \t]*[-+]?\d[-+\d.,:eE]*[\t,; ][-+\d.,;eE\t ]*\d\s*$/gm) ?? []).length >= 3;
  if (event.target.matches?.("input:not([type]), textarea") && !isTable) return;
  event.preventDefault();
  upload(text.trim() ? [["pasted.txt", new Blob([text])]] : withNames(event.clipboardData.files));
});

byId("open").onclick = byId("browse").onclick = () => byId("chooser").click();
byId("chooser").onchange = (event) => {
  upload(withNames(event.target.files));
  event.target.value = "";
};
