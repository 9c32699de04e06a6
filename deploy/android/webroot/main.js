// Shows one page at a time, and reads it anew after each change.

import { apps } from "./apps.js";
import { doctor, exemptions } from "./checks.js";
import { home } from "./home.js";
import { night } from "./night.js";
import { card, element, sentence, text } from "./parts.js";

const PAGES = { Home: home, Night: night, Apps: apps, Exempt: exemptions, Doctor: doctor };
const [main, message, nav] = ["main", "#message", "nav"].map((name) => document.querySelector(name));
let page = "Home";
let showings = 0;

function say(words) {
  message.textContent = words;
  message.hidden = !words;
}

async function show() {
  const showing = ++showings;
  const focused = document.activeElement?.id;
  main.ariaBusy = "true";
  for (const button of nav.children) button.ariaCurrent = button.textContent === page ? "page" : null;
  const parts = await PAGES[page](change).catch((error) => [
    card(
      "dozed does not answer",
      text("", sentence(error.message)),
      text("detail", "If you have just installed it, reboot the phone. Otherwise see what Doctor finds."),
    ),
  ]);
  if (showing !== showings) return;
  main.replaceChildren(...parts.filter(Boolean));
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  main.ariaBusy = "false";
}

// `action` may give words to show.
async function change(action) {
  main.ariaBusy = "true";
  try {
    say((await action()) || "");
  } catch (error) {
    say(sentence(error.message));
  }
  await show();
}

function open(name) {
  page = name;
  say("");
  main.replaceChildren(text("detail", "Reading…"));
  window.scrollTo(0, 0);
  show();
}

nav.append(...Object.keys(PAGES).map((name) => element("button", { id: name, type: "button", onclick: () => open(name) }, name)));
document.getElementById("refresh").onclick = () => open(page);
open(page);
