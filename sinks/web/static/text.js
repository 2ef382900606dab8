// The words and tables of the operator's page. Whatever comes from the monitor is set as text.

export const element = (id) => document.getElementById(id);

export function make(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text ?? "", className });
}

export function row(...cells) {
  const tr = make("tr");
  tr.append(...cells.map((cell) => (cell instanceof Node ? cell : make("td", cell ?? "–"))));
  return tr;
}

export function say(target, text, className = target.className) {
  if (target.textContent !== (text ?? "")) target.textContent = text ?? "";
  if (target.className !== className) target.className = className;
}

// Only when the items have changed, so that text can be selected.
const filled = new Map();
export function fill(id, items, build) {
  const key = JSON.stringify(items);
  if (filled.get(id) !== key) element(id).replaceChildren(...items.map(build));
  filled.set(id, key);
}

// As formatting.clock writes it. The page needs its own, since it alone knows where it is paused.
export function clockTime(seconds) {
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

export function showAlerts(alerts) {
  fill("alerts", alerts, ([level, text]) => make("p", text, level));
}

function showOutlook(outlook) {
  const [isGood, headline, detail] = outlook ?? [];
  const box = element("outlook");
  box.hidden = !outlook;
  box.className = { true: "good", false: "poor" }[isGood] ?? "";
  say(box.querySelector("b"), headline);
  say(box.querySelector("span"), detail);
}

export function showBed(view) {
  document.title = `${view.bed} · fwave`;
  say(element("name"), view.bed);
  say(element("patient"), view.patient ? `Patient ${view.patient}` : "no patient id");
  say(element("rhythm"), view.rhythm && `Rhythm: ${view.rhythm}`);
  say(element("time"), clockTime(view.time_s));
  say(element("phase"), view.phase);
  showOutlook(view.isSilent ? null : view.outlook);
  say(element("pacer"), view.pacer?.[1], view.pacer?.[0] ?? "");
  say(element("recording"), view.isSilent ? "" : view.recording[1], view.recording[0]);
  element("patient-link").href = view.patient_url;
  view.numbers.forEach(({ value, note }, i) => {
    const card = element("numbers").children[i];
    card.classList.toggle("withheld", value === null);
    say(card.querySelector("output"), value ?? "–");
    say(card.querySelector("p"), note);
  });
  element("no-phases").hidden = view.phases.length > 0;
  fill("phases", view.phases, (phase) => {
    const item = make("li");
    item.append(make("b", phase.name), make("span", ` ${phase.length}`, "remark"));
    item.append(make("div", phase.afr), make("div", phase.modulation, "result"));
    item.append(make("div", phase.note, "remark"), make("div", phase.caution, "warning"));
    return item;
  });
  fill("events", view.events, ([time, text]) => row(make("td", clockTime(time), "remark"), text));
}

// A bed keeps its row, so that a click on its name is never lost to an update.
const wardRows = new Map();
export function showWard(beds) {
  say(element("name"), "Ward");
  element("no-beds").hidden = beds.length > 0;
  const names = beds.map((each) => each.bed);
  if (JSON.stringify(names) !== JSON.stringify([...wardRows.keys()])) {
    wardRows.clear();
    for (const name of names) wardRows.set(name, wardRow(name));
    element("beds").replaceChildren(...wardRows.values());
  }
  for (const { bed, rhythm, numbers, modulation, phase, note } of beds) {
    const cells = wardRows.get(bed).cells;
    [rhythm, ...numbers, modulation, phase].forEach((text, i) => say(cells[i + 1], text ?? "–"));
    say(cells[7], note[1], note[0]);
  }
}

function wardRow(name) {
  const cell = make("th");
  cell.append(Object.assign(make("a", name), { href: addressOf(name) }));
  return row(cell, ...Array(7).fill(""));
}

// This page for a bed, or with no name for the whole ward.
export function addressOf(bed) {
  const url = new URL(location.href);
  if (bed) url.searchParams.set("bed", bed);
  else url.searchParams.delete("bed");
  return url.href;
}
