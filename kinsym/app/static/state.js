// The server holds the work. It sends the parts that change, and the page sends it what the user does.

export const state = { fits: [] };
const listeners = [];
const early = [];
let socket;

/** Call `listener` whenever one of these parts comes. */
export function on(parts, listener) {
  listeners.push([parts.split(" "), listener]);
}

/** Whether a fit or a suggestion that was made for these files has to do with the data on the page. */
export const isOfTheseData = (files) => files.some((file) => state.data.experiments.some((each) => each.data.includes(file)));

export function send(action, details = {}) {
  const message = JSON.stringify({ do: action, ...details });
  if (socket?.readyState === WebSocket.OPEN) socket.send(message);
  else early.push(message);
}

export function update(parts) {
  Object.assign(state, parts);
  for (const [names, listener] of listeners) {
    if (names.some((name) => name in parts)) listener(parts);
  }
}

export function connect() {
  socket = new WebSocket(new URL("socket", location.href).href.replace(/^http/, "ws"));
  socket.onmessage = (event) => update(JSON.parse(event.data, unpack));
  socket.onopen = () => {
    update({ online: true });
    for (const message of early.splice(0)) socket.send(message);
  };
  socket.onclose = () => {
    update({ online: false });
    early.length = 0;
    setTimeout(connect, 2000);
  };
}

function unpack(key, value) {
  if (!value?.packed || typeof value.bytes !== "string" || !["u1", "f8"].includes(value.packed)) return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return value.packed === "u1" ? bytes : new Float64Array(bytes.buffer);
}
