// The report of the last time that the phone lay unused.

import { card, cost, counted, element, length, names, text } from "./parts.js";
import { ask, packages } from "./shell.js";

const PHASES = {
  countdown: "Waiting for Doze",
  "light-idle": "Light idle",
  "light-maint": "Light windows",
  "deep-idle": "Deep idle",
  "deep-maint": "Deep windows",
};
const MOST_APPS = 10;
const MOST_REASONS = 6;

// Null until the phone has lain unused.
export async function lastNight() {
  const report = await ask("report").catch(() => null);
  return report?.resting_ms > 0 ? report : null;
}

const figure = (value, label) => element("div", {}, text("value", value), text("detail", label));

function bar(label, amount, share) {
  const meter = element("meter", { value: share, ariaHidden: "true" });
  return element("div", { className: "bar" }, text("", label), text("detail", amount), meter);
}

function tag({ kind, name, count, length_ms }) {
  const amount = kind === "wakelock" ? length(length_ms) : counted(count, "time");
  return element("li", {}, `${kind} `, element("code", {}, name), `, ${amount}`);
}

function app(usage, installed) {
  const summary = element("summary", {}, names(usage.app, installed), text("cost", cost(usage)));
  const tags = usage.tags.length > 0 ? element("ul", {}, usage.tags.map(tag)) : text("detail", "Android names no tags for it.");
  return element("details", { className: "app" }, summary, tags);
}

export async function night() {
  const [, report, installed] = await Promise.all([ask("status"), lastNight(), packages()]);
  if (!report) {
    return [card("No night yet", text("", "Unplug the phone, and leave it with the screen off. Come back in the morning."))];
  }
  const time = (ms) => new Date(ms).toLocaleString([], { weekday: "short", hour: "2-digit", minute: "2-digit" });
  const rate = report.battery?.percent_per_hour;
  const phases = report.phases.filter(({ phase }) => phase in PHASES);
  const apps = report.apps.filter(cost).slice(0, MOST_APPS);
  const reasons = report.wake_reasons.filter(({ count }) => count > 0).slice(0, MOST_REASONS);
  return [
    card(
      `${time(report.start_ms)} to ${time(report.end_ms)}`,
      element(
        "div",
        { className: "figures" },
        figure(`${Math.floor((100 * report.asleep_ms) / Math.max(report.recorded_ms, 1))}%`, "asleep"),
        figure(String(report.resumes), "wake-ups"),
        rate == null ? figure(String(report.windows), "windows") : figure(`${rate.toFixed(1)}%`, "battery an hour"),
      ),
      report.observed_ms > 0 && text("detail", `dozed was off for ${length(report.observed_ms)} of this.`),
      phases.map(({ phase, length_ms }) => bar(PHASES[phase], length(length_ms), length_ms / report.recorded_ms)),
    ),
    card("Apps, worst first", apps.length > 0 ? apps.map((usage) => app(usage, installed)) : text("", "No app did anything.")),
    report.advice.length > 0 && card("Advice", report.advice.map(({ text: advice, command }) =>
      element("div", { className: "app" }, text("", `${advice}:`), element("code", {}, command)))),
    reasons.length > 0 &&
      card("The kernel's wake reasons", reasons.map(({ name, count }) => bar(name, String(count), count / reasons[0].count))),
  ];
}
