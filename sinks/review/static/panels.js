// The words, lists and fields of the page. Whatever comes from a file is set as text.

import { element, fill, make, row, say } from "../static/text.js";
import { Axis } from "./axis.js";
import { LEGEND } from "./plots.js";
import { clock, range } from "./time.js";

const button = (text, onclick) => Object.assign(make("button", text), { onclick });

function cell(...children) {
  const td = make("td");
  td.append(...children);
  return td;
}

function choose(id, options, value) {
  fill(id, options, ([key, text]) => Object.assign(make("option", text), { value: key }));
  if (element(id).value !== value) element(id).value = value;
}

export function showFolders(state) {
  const { folders } = state;
  document.title = `${state.name} · fwave review`;
  say(element("name"), state.name);
  element("study").hidden = folders.length < 2;
  choose("folders", folders.map((each) => [each.id, `${each.reviewed ? "✓" : "○"} ${each.name}`]), state.id);
  say(element("count"), `${folders.filter((each) => each.reviewed).length} of ${folders.length} reviewed`);
  document.querySelector("main").hidden = Boolean(state.is_unreadable);
}

// `leads` are the recording's ECG channels.
export function showState(state, leads, act) {
  const { edits } = state;
  element("correcting").disabled = !state.has_recording;
  element("reviewed").checked = edits.reviewed;
  element("progress").hidden = state.progress === null;
  element("progress").value = state.progress ?? 0;
  element("analyse").disabled = state.progress !== null || !state.has_recording;
  element("analyse").className = state.is_due ? "due" : "";
  element("undo").disabled = !state.can_undo;
  for (const [id, names] of [["lead", leads], ["belt", state.belts.filter((name) => !leads.includes(name))]]) {
    const all = new Set([...names, edits[id]].filter(Boolean));
    choose(id, [["", "as first analysed"], ...[...all].map((name) => [name, name])], edits[id] ?? "");
  }
  fill("excluded", edits.exclude, (stretch) =>
    row(cell(button(range(stretch), () => act.show(stretch))), cell(button("Put back", () => act.putBack(stretch)))),
  );
  showPhases(state.phases, act);
  element("results").hidden = !state.results;
  say(element("report"), state.report);
  fill("result-rows", state.results ?? [], (cells) => row(...cells));
}

// The rows stay, so that the keyboard keeps its place when a change comes back saved.
function showPhases(phases, act) {
  const body = element("phase-rows");
  const fields = { name: "Name", start_s: "Start", end_s: "End" };
  while (body.rows.length > phases.length) body.lastChild.remove();
  while (body.rows.length < phases.length) {
    const index = body.rows.length;
    const inputs = Object.entries(fields).map(([field, title]) => {
      const input = Object.assign(make("input"), { size: field === "name" ? 11 : 5, ariaLabel: `${title} of phase ${index + 1}` });
      input.onchange = () => act.editPhase(index, field, input.value);
      return cell(input);
    });
    body.append(row(...inputs, cell(Object.assign(button("×", () => act.removePhase(index)), { title: "Remove" }))));
  }
  phases.forEach(({ name, start_s, end_s }, index) => {
    const inputs = body.rows[index].querySelectorAll("input");
    [name, clock(start_s), clock(end_s)].forEach((text, i) => {
      const isBeingTyped = inputs[i] === document.activeElement && inputs[i].defaultValue === text;
      if (!isBeingTyped) inputs[i].value = inputs[i].defaultValue = text;
    });
  });
}

export function showOverview(overview, whole, act) {
  const kinds = ["usable", ...overview.withheld.map((each) => each.kind), overview.cautions.length && "caution"];
  const canvas = element("overview");
  canvas.onmousemove = ({ offsetX }) => {
    const time = new Axis(canvas, whole).time(offsetX);
    const here = [...overview.withheld, ...overview.cautions].filter((each) => each.start_s <= time && time < each.end_s);
    canvas.title = [clock(Math.floor(time)), ...here.map((each) => each.text)].join("\n");
  };
  fill("legend", Object.keys(LEGEND).filter((kind) => kinds.includes(kind)), (kind) => {
    const [text, colour] = LEGEND[kind];
    const item = make("span", text);
    item.style.borderColor = colour;
    return item;
  });
  fill("events", overview.events, ([time, text]) => row(cell(button(clock(time), () => act.centre(time))), text));
}

export function showLeads(leads, shown, onChange) {
  fill("shown-leads", leads, (name) => {
    const item = make("label", ` ${name} `);
    item.prepend(Object.assign(make("input"), { type: "checkbox", value: name }));
    return item;
  });
  const boxes = [...element("shown-leads").querySelectorAll("input")];
  for (const box of boxes) {
    box.checked = shown.includes(box.value);
    box.onchange = () => onChange(boxes.filter((each) => each.checked).map((each) => each.value));
  }
}
