// What the pages are made of. Any script here is root, so text is only ever added as text.

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const text = (className, content) => content && element("p", { className }, content);

export const card = (title, ...children) => element("section", {}, title && element("h2", {}, title), ...children);

// A label, what it means, and the control that it names.
export const row = (title, detail, control) =>
  element("label", { className: "row" }, element("div", {}, text("title", title), text("detail", detail)), control);

export function toggle(id, checked, change) {
  const input = element("input", { id, checked, type: "checkbox", onchange: () => change(input.checked) });
  input.setAttribute("role", "switch");
  return input;
}

export function choice(id, options, value, change) {
  const all = Object.entries(options).map(([key, label]) => element("option", { value: key }, label));
  const select = element("select", { id, onchange: () => change(select.value) }, all);
  select.value = value;
  return select;
}

// The managers' own dialogs differ, and some show none.
export function confirmed(question, answer) {
  return new Promise((resolve) => {
    const button = (value, label) => element("button", { value, onclick: () => dialog.close(value) }, label);
    const buttons = element("div", { className: "buttons" }, button("no", "Cancel"), button("yes", answer));
    const dialog = element("dialog", {}, text("", question), buttons);
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
    document.body.append(dialog);
    dialog.showModal();
  });
}

export function length(ms) {
  const seconds = Math.round(ms / 1000);
  const minutes = Math.round(seconds / 60);
  const hours = minutes % 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${minutes / 60} h`;
  const short = ms < 1000 ? `${ms} ms` : `${seconds} s`;
  return (seconds < 60 ? short : minutes < 60 ? `${minutes} min` : hours).replaceAll(" ", "\u00a0");
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const sentence = (words) => words && words[0].toUpperCase() + words.slice(1).replace(/([^.])$/, "$1.");

export function cost(app) {
  const kilobytes = Math.ceil(app.traffic_bytes / 1000);
  const figures = [
    app.alarms_fired && counted(app.alarms_fired, "wake-up alarm"),
    app.wakelock_ms && `wakelocks ${length(app.wakelock_ms)}`,
    app.jobs && counted(app.jobs, "job"),
    kilobytes && (kilobytes < 1000 ? `${kilobytes} kB` : `${(kilobytes / 1000).toFixed(1)} MB`),
    app.cpu_ms && `CPU\u00a0${length(app.cpu_ms)}`,
    !app.alarms_fired && app.resumes && `woke the phone ${counted(app.resumes, "time")}`,
  ];
  return figures.filter(Boolean).join(" · ");
}

// An app chooses its own label, so the package's name is always shown too.
export function names(name, installed) {
  const label = installed.get(name)?.label;
  return [text("title", label ?? name ?? "Other apps"), label && text("detail", name)];
}
