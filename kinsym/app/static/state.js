// The server holds the work. It sends the parts that change, and the page sends it what the user does.

export const state = { fits: [] };
const listeners = [];
const early = [];
let socket;

/** Call `listener` whenever one of these parts comes. */
export function on(parts, listener) {
  listeners.push([parts.split(" "), listener]);
}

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
  if (!value?.packed || typeof value.bytes !== "string" || !["f4", "f8"].includes(value.packed)) return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new (value.packed === "f4" ? Float32Array : Float64Array)(bytes.buffer);
}
