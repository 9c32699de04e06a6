// Each package with what it cost last night, and a choice for it.

import { lastNight } from "./night.js";
import { card, choice, confirmed, cost, element, names, text } from "./parts.js";
import { ask, packages, setOfPackage } from "./shell.js";

const FIRST_APP_ID = 10000;
const PLAY_SERVICES = "com.google.android.gms";
const MOST_SHOWN = 40;
const CHOICES = { android: "Left to Android", restrained: "Restrained", free: "Unrestricted" };
// In the order in which they are set, so that nothing is restrained on the way that should not be.
const KEYS = {
  android: { managed: false, allowlist: false },
  restrained: { allowlist: false, managed: true },
  free: { managed: false, allowlist: true },
};
const DEFAULTS = { allowlist: false };
let search = "";

function current(name, info, settings) {
  if (settings[`app.${name}.allowlist`] === true) return "free";
  return info?.managed ? "restrained" : "android";
}

async function choose(name, value, settings) {
  const warning =
    `In Doze, ${name} will be offline, and its alarms and jobs will wait, for hours at night. ` +
    "If it rings for alarms or calls, leave it to Android.";
  if (value === "restrained" && !(await confirmed(warning, "Restrain it"))) return;
  for (const [key, wanted] of Object.entries(KEYS[value])) {
    if ((settings[`app.${name}.${key}`] ?? DEFAULTS[key]) !== wanted) await setOfPackage(name, key, wanted);
  }
}

function remark(name, id, info) {
  if (id < FIRST_APP_ID) return "It is a part of Android.";
  if (name === PLAY_SERVICES) return "It has a choice of its own, under Home.";
  if (!info?.managed) return "";
  if (info.exemptions.includes("user")) return "It is unrestricted in Android's Settings, and that wins.";
  return info.exemptions.some((kind) => ["exact", "clock", "while-idle"].includes(kind)) && "Its `alarms` setting spares its alarms.";
}

export async function apps(change) {
  const asked = [ask("apps"), ask("config", "get"), lastNight(), packages()];
  const [infos, settings, report, installed] = await Promise.all(asked);
  // Packages that share an id are counted and restrained together.
  const byId = (list) => new Map(list.map((entry) => [installed.get(entry.app)?.id, entry]));
  const [infoOf, usageOf] = [byId(infos), byId(report?.apps ?? [])];
  const firstWith = new Map([...installed].sort(([a], [b]) => (a < b ? 1 : -1)).map(([name, { id }]) => [id, name]));
  const ranks = [...usageOf.keys()];
  const rank = ([name, { id }]) => {
    const place = ranks.includes(id) ? ranks.indexOf(id) : ranks.length + (infoOf.get(id)?.managed ? 0 : 1);
    return firstWith.get(id) === name ? place : ranks.length + 2;
  };
  const all = [...installed].sort((a, b) => rank(a) - rank(b) || (a[1].label ?? a[0]).localeCompare(b[1].label ?? b[0]));

  const entry = ([name, { id }]) => {
    if (firstWith.get(id) !== name) {
      return element("div", { className: "app" }, names(name, installed), text("detail", `It goes with ${firstWith.get(id)}.`));
    }
    const [info, usage] = [infoOf.get(id), usageOf.get(id)];
    const mayChoose = id >= FIRST_APP_ID && name !== PLAY_SERVICES;
    const select = mayChoose &&
      choice(`app:${name}`, CHOICES, current(name, info, settings), (value) => change(() => choose(name, value, settings)));
    if (select) select.ariaLabel = `What to do with ${name}`;
    const note = remark(name, id, info);
    const about = element("div", {}, names(name, installed), text("cost", usage && cost(usage)), text("detail", note));
    return element("div", { className: "app row" }, about, select);
  };
  const list = card("");
  const show = () => {
    const found = all.filter(([name, { label }]) => `${name} ${label ?? ""}`.toLowerCase().includes(search.toLowerCase()));
    const more = found.length > MOST_SHOWN && `And ${found.length - MOST_SHOWN} more. Search to find them.`;
    const note = text("detail", found.length === 0 ? "No app has that name." : more);
    list.replaceChildren(...found.slice(0, MOST_SHOWN).map(entry), note || "");
  };
  const field = element("input", { id: "search", type: "search", placeholder: "Search apps", ariaLabel: "Search apps", value: search });
  field.oninput = () => {
    search = field.value;
    show();
  };
  show();
  const isOff = settings.mode !== "enforce";
  return [
    field,
    isOff && text("notice", "dozed is off, so your choices wait. Turn it on under Home."),
    text("detail", "A restrained app is offline in Doze, and its alarms, jobs and wakelocks wait. It is let go for the foreground, calls, playback and pushes."),
    list,
  ];
}
