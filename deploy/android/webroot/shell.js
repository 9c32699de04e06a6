// Runs dozectl through the manager's root shell. The manager quotes nothing, so every word is quoted here.

const DOZECTL = "/data/adb/modules/dozed/bin/dozectl";
const PACKAGE = /^[A-Za-z][A-Za-z0-9._]{0,254}$/;
// KernelSU hands an answer over inside a `javascript:` URL, where an app's tag with `%22` in it would end the
// string and run as root. In JSON this escape means the same.
const WITHOUT_PERCENT = String.raw`sed 's/%/\\u0025/g'`;
let calls = 0;

function run(words) {
  if (!window.ksu) {
    return Promise.reject(new Error("Open this page from KernelSU, APatch or WebUI X, which give it a root shell."));
  }
  const quoted = words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
  const command = `(set -o pipefail; { ${quoted} 2>&4 | ${WITHOUT_PERCENT} >&3; } 4>&1 | ${WITHOUT_PERCENT} >&2) 3>&1`;
  return new Promise((resolve) => {
    const callback = `dozed_answer_${++calls}`;
    window[callback] = (status, output, errors) => {
      delete window[callback];
      resolve({ status, output, errors });
    };
    window.ksu.exec(command, "{}", callback);
  });
}

function failure({ status, errors }) {
  return new Error(errors.trim().replaceAll("\\u0025", "%").replace(/^dozectl: /, "") || `dozectl ended with status ${status}.`);
}

// `doctor` prints its findings also when it fails.
export async function ask(...words) {
  const answer = await run([DOZECTL, ...words, "--json"]);
  try {
    return JSON.parse(answer.output);
  } catch {
    throw failure(answer);
  }
}

export async function dozectl(...words) {
  const answer = await run([DOZECTL, ...words]);
  if (answer.status !== 0) throw failure(answer);
}

export const set = (key, value) => dozectl("config", "set", key, String(value));

export function setOfPackage(name, key, value) {
  if (!PACKAGE.test(name)) throw new Error(`${name} is not the name of a package.`);
  return set(`app.${name}.${key}`, value);
}

// By name, each with its app id and, where the manager knows it, its label.
export async function packages() {
  const { output } = await run(["cut", "-d", " ", "-f", "1,2", "/data/system/packages.list"]);
  const lines = output.split("\n").map((line) => line.split(" "));
  const all = new Map(lines.filter(([name]) => PACKAGE.test(name)).map(([name, id]) => [name, { id: Number(id) }]));
  try {
    for (const { packageName, appLabel } of JSON.parse(window.ksu.getPackagesInfo(JSON.stringify([...all.keys()])))) {
      if (all.has(packageName) && appLabel) all.get(packageName).label = String(appLabel);
    }
  } catch {
    // Only newer KernelSU has labels.
  }
  return all;
}
