// Talking to the server: requests, and following its work until it is idle.

import { $, fill, h } from "./dom.js";

const GONE = "The command has ended. Run spares serve again, and open the address that it prints.";
const UNSENT =
  "That could not be sent. Choose a file, not a folder, while spares serve is running.";
let stamp = 0;
let following = false;
let again = false;
let listener;

export class Refused extends Error {
  constructor(faults) {
    super(faults.join(" "));
    this.faults = faults;
  }
}

export async function ask(path, options) {
  let response, body;
  try {
    response = await fetch(path, options);
    body = await response.json();
  } catch {
    throw new Refused([options?.method === "PUT" ? UNSENT : GONE]);
  }
  if (!response.ok) throw new Refused(body.faults);
  return body;
}

export function warn(faults) {
  $("alert").hidden = faults.length === 0;
  fill(
    $("alert-text"),
    faults.map((text) => h("p", {}, text)),
  );
}

// Run something that may be refused, and say whether it went through.
export async function attempt(work, refused = warn) {
  try {
    await work();
    return true;
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    refused(error.faults);
    return false;
  }
}

export async function act(action, message = null, refused = warn) {
  warn([]);
  const done = await attempt(
    () => ask(action, { method: "POST", body: JSON.stringify(message) }),
    refused,
  );
  follow();
  return done;
}

export function listen(update) {
  listener = update;
  addEventListener("focus", follow); // another tab may have changed things
  follow();
}

async function follow() {
  again = true;
  if (following) return;
  following = true;
  try {
    await attempt(async () => {
      while (again) {
        again = false;
        const state = await ask(`state?since=${stamp}`);
        stamp = state.stamp;
        listener(state);
        again ||= Boolean(state.busy);
      }
    });
  } finally {
    following = false;
  }
}
