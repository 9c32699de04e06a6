// On or off, and how soon Android dozes.

import { card, choice, confirmed, row, sentence, text, toggle } from "./parts.js";
import { ask, set } from "./shell.js";

const PLAY_SERVICES =
  "Play services carries the push messages of most other apps. Subject to Doze, it may deliver messages and " +
  "internet calls hours late.";
const WAITS = { off: "As Android has it", "30s": "30 seconds", "1m": "1 minute", "5m": "5 minutes", "15m": "15 minutes" };

export async function home(change) {
  const [status, settings] = await Promise.all([ask("status"), ask("config", "get")]);
  const isOn = status.mode === "enforce";
  const wait = settings["android.doze_after"];
  const switchOf = (id, key, mayTurnOn = () => true) =>
    toggle(id, settings[key], (on) => change(async () => (!on || (await mayTurnOn())) && set(key, on)));
  return [
    card(
      "",
      row(
        isOn ? "dozed is on" : "dozed is off",
        isOn
          ? "While the phone lies unused, it restrains the apps that you pick."
          : "It only records what apps do, and changes nothing in Android.",
        toggle("enforce", isOn, (on) => change(() => set("mode", on ? "enforce" : "observe"))),
      ),
    ),
    status.notices.length > 0 && card("Needs attention", status.notices.map((notice) => text("notice", sentence(notice)))),
    card(
      "Android's Doze",
      !isOn && text("detail", "These take effect once dozed is on."),
      row(
        "Begin after",
        "Counted from when the screen goes off.",
        choice("doze-after", { ...WAITS, [wait]: WAITS[wait] ?? wait }, wait, (value) =>
          change(() => set("android.doze_after", value)),
        ),
      ),
      row("Also while moving", "Android otherwise waits until the phone lies still.", switchOf("force", "android.force_idle")),
      row(
        "Include Play services",
        "Push messages may then come hours late.",
        switchOf("play-services", "android.doze_play_services", () => confirmed(PLAY_SERVICES, "Include it")),
      ),
    ),
  ];
}
