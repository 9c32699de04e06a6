// Every exemption with its source, and what `doctor` finds.

import { card, element, length, names, sentence, text } from "./parts.js";
import { ask, dozectl, packages } from "./shell.js";

const KINDS = {
  user: "Unrestricted",
  image: "Exempt from Doze by the phone's maker",
  "except-idle": "Exempt from App Standby",
  temporary: "Let go for a moment",
  foreground: "At work",
  exact: "Alarms left to Android",
  clock: "Alarm clocks",
  unmanaged: "Never restrained by dozed",
};
const LEVELS = ["failure", "warning", "unchecked", "note", "ok"];

export async function exemptions() {
  const [all, installed] = await Promise.all([ask("exemptions"), packages()]);
  const entry = ({ app, source, ends_in_ms }) =>
    element("div", { className: "app" }, names(app, installed), text("cost", source + (ends_in_ms ? `, for ${length(ends_in_ms)}` : "")));
  const kinds = new Set([...Object.keys(KINDS), ...all.map(({ kind }) => kind)]);
  const groups = [...kinds].map((kind) => [kind, all.filter((it) => it.kind === kind)]).filter(([, list]) => list.length > 0);
  if (groups.length === 0) return [card("", text("", "No app has an exemption."))];
  return groups.map(([kind, list]) => card(KINDS[kind] ?? kind, list.map(entry)));
}

export async function doctor(change) {
  const { findings } = await ask("doctor");
  findings.sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level));
  const entry = ({ check, level, summary, effect, fix }) =>
    element(
      "div",
      { className: "app" },
      element("p", { className: "title" }, element("span", { className: `level ${level}` }, level), ` ${check}`),
      text("", sentence(summary)),
      text("detail", sentence(effect)),
      text("cost", fix && `Fix: ${fix}`),
    );
  const bundle = async () => {
    const directory = `/sdcard/Download/dozed-${Date.now()}`;
    await dozectl("doctor", "--bundle", directory);
    return `The files are in ${directory}. Look through them before you share them.`;
  };
  return [
    card("", findings.map(entry)),
    card(
      "Reporting a problem",
      text("detail", "These files describe the phone and dozed's settings. They name no app, call or message."),
      element("button", { id: "bundle", type: "button", onclick: () => change(bundle) }, "Save them"),
    ),
  ];
}
