// The review page. It shows only corrections that the server has saved, and names those it has not.

import { element, say, showAlerts } from "../static/text.js";
import { followMouse } from "./axis.js";
import { showFolders, showLeads, showOverview, showState } from "./panels.js";
import { withEdgeMoved, withPhaseAdded } from "./phases.js";
import { drawClose, drawOverview, drawSpectrum } from "./plots.js";
import { ask, Outbox, Unreachable } from "./server.js";
import { clock, range, secondsIn } from "./time.js";

const [SHORTEST_S, USUAL_S, LONGEST_S] = [2, 10, 120];
const POLL_MS = 1000;

const place = new URLSearchParams(location.hash.slice(1)); // so that a reload comes back to it
let folder = place.get("folder") ?? "";
let span = [Number(place.get("from")) || 0, Number(place.get("to")) || USUAL_S];
let leads = place.getAll("lead");
let [state, overview, view, selection, look] = [null, null, null, null, null];
let [isLost, problem, overviewKey] = [false, "", ""];

const outbox = new Outbox((error, words) => fail(error, `Not saved: ${words}. `));
const isRevealed = () => element("reveal").checked;
const query = () => ({ folder, results: Number(isRevealed()) });
const whole = () => [0, state?.duration_s || USUAL_S];

function fail(error, prefix = "") {
  if (error instanceof Unreachable) isLost = true;
  else problem = prefix + error.message;
  showStatus();
}

function showStatus() {
  const unsaved = outbox.waiting.map((each) => each.words).join("; ");
  const lost = unsaved
    ? `NOT SAVED: ${unsaved}. Start fwave review again with --web ${location.port}, and this page will save it.`
    : "Every correction so far is saved.";
  const alerts = [
    ["alarm", isLost && `fwave review does not answer. ${lost}`],
    ["alarm", problem && `${problem} (Esc closes this.)`],
    ["alarm", state?.problem],
    ...(state?.notices ?? []).map((text) => ["warning", text]),
  ];
  showAlerts(alerts.filter(([, text]) => text));
  const saved = state?.is_due ? "Saved, but not yet in the results" : "";
  say(element("saved"), unsaved ? "Not saved yet" : state?.progress != null ? "Analysing" : saved);
}

function draw() {
  if (!state?.edits) return;
  const exclude = [...state.excluded_by_options, ...state.edits.exclude];
  const scene = { span, selection, whole: whole(), phases: state.phases, exclude, isRevealed: isRevealed() };
  // So that one patient's signals never stand under another's name.
  for (const [id, data] of Object.entries({ overview, events: overview, close: view, spectrum: view, reported: view })) {
    element(id).style.visibility = data ? "" : "hidden";
  }
  if (overview) drawOverview(element("overview"), overview, scene);
  if (view) drawClose(element("signals"), view, scene);
  if (view) drawSpectrum(element("spectrum"), view.spectrum, view.reported?.[0]);
}

// Runs `load` once at a time, and once more if it was wanted meanwhile. It is given `get`, which
// answers null if the page has gone to another patient or hidden the results since it asked.
function loader(load) {
  let [isBusy, isWanted] = [false, false];
  const get = async (path, more = []) => {
    const asked = query();
    const answer = await ask(path, [...Object.entries(asked), ...more]);
    return JSON.stringify(asked) === JSON.stringify(query()) ? answer : null;
  };
  return async () => {
    isWanted = true;
    if (isBusy) return;
    for (isBusy = true; isWanted; ) {
      isWanted = false;
      await load(get).catch(fail);
    }
    isBusy = false;
  };
}

const loadView = loader(async (get) => {
  const answer = await get("close", [["start", span[0]], ["end", span[1]], ...leads.map((name) => ["lead", name])]);
  if (!answer) return;
  view = answer;
  say(element("ecg-note"), view.ecg_note);
  say(element("withheld"), view.withheld.length ? `No rate in part or all of this view: ${view.withheld.join("; ")}` : "");
  say(element("reported"), view.reported?.[1]);
  showState(state, view.leads, act);
  showLeads(view.leads, view.ecg.map((each) => each.name), (names) => {
    leads = names;
    goTo(span);
  });
  draw();
});

const loadState = loader(async (get) => {
  const answer = await get("state");
  if (!answer) return;
  [state, folder, isLost] = [answer, answer.id, false];
  showFolders(state);
  showStatus();
  if (state.is_unreadable) return;
  showState(state, view?.leads ?? [], act);
  if (view?.is_reading) loadView();
  draw();
  outbox.flush().then(showStatus);
  const key = JSON.stringify([query(), state.analysis]);
  if (key === overviewKey) return;
  goTo(span, look);
  overview = await get("overview");
  if (!overview) return;
  overviewKey = key;
  showOverview(overview, whole(), act);
  draw();
});

function goTo([start, end], reason = null) {
  const length = Math.min(Math.max(end - start, SHORTEST_S), LONGEST_S, whole()[1]);
  start = Math.round(10 * Math.max(Math.min(start, whole()[1] - length), 0)) / 10;
  [span, look] = [[start, start + length], reason];
  say(element("why"), look && `${range([look.start_s, look.end_s])}: ${look.text}`);
  const fields = [["folder", folder], ["from", span[0]], ["to", span[1]], ...leads.map((name) => ["lead", name])];
  history.replaceState(null, "", `#${new URLSearchParams(fields)}`);
  select(selection);
  loadView();
}

// What the keys do is always in sight, so moving on drops the selection.
function move(to, reason = null) {
  selection = reason && [reason.start_s, reason.end_s];
  goTo(to, reason);
}

function select(stretch) {
  selection = stretch;
  [element("from").value, element("to").value] = stretch?.map(clock) ?? ["", ""];
  draw();
}

const around = (time, length) => [time - length / 2, time + length / 2];
const padded = ([start, end]) => (end - start < USUAL_S - 4 ? around((start + end) / 2, USUAL_S) : [start - 2, end + 2]);
const pan = (share) => move(span.map((time) => time + share * (span[1] - span[0])));
const zoom = (factor) => {
  const length = Math.min(Math.max(factor * (span[1] - span[0]), SHORTEST_S), LONGEST_S);
  goTo(around((span[0] + span[1]) / 2, length), look);
};

function nextLook(step) {
  const looks = overview?.looks ?? [];
  const at = looks.findIndex((each) => each.start_s === look?.start_s && each.text === look.text);
  const nearest = step > 0 ? looks.find((each) => each.start_s >= span[0]) : looks.findLast((each) => each.start_s < span[0]);
  const isDropped = step < 0 && !selection; // Back then returns to it
  const found = at < 0 ? nearest : looks[isDropped ? at : at + step];
  if (found) move(padded([found.start_s, found.end_s]), found);
  else say(element("why"), `Nothing ${step > 0 ? "later" : "earlier"} is flagged.`);
}

function openFolder(id) {
  if (!id) return;
  [folder, overview, view, selection, look, leads, span] = [id, null, null, null, null, [], [0, USUAL_S]];
  element("reveal").checked = false;
  overviewKey = "";
  loadState();
}

const neighbour = (step) => state.folders[state.folders.findIndex((each) => each.id === folder) + step]?.id;

function send(words, request) {
  problem = "";
  const asked = { folder: state.id };
  const sent = outbox.add(words, () => request(asked));
  showStatus();
  sent.then(loadState);
}

// `change` is given what is saved when its turn comes, so that it builds on every change before it.
function correct(words, change) {
  send(words, async (asked) => {
    const saved = await ask("state", asked);
    if (saved.is_unreadable) throw new Error(saved.problem);
    const { phases, ...others } = change(saved);
    if (phases) others.phases = phases.map(({ name, start_s, end_s }) => [name, start_s, end_s]);
    await ask("correct", asked, { was: saved.edits, now: { ...saved.edits, ...others } });
  });
}

const without = (stretches, one) => stretches.filter((each) => String(each) !== String(one));

// A stretch that is no longer excluded is selected again, so that X redoes what was undone.
async function undo(asked) {
  const before = await ask("state", asked);
  await ask("undo", asked, {});
  // The undoing is saved, and must not be sent again if this question fails.
  const after = await ask("state", asked).catch(() => before);
  const [stretch] = (after.edits?.exclude ?? []).reduce(without, before.edits?.exclude ?? []);
  if (!stretch || asked.folder !== folder) return;
  selection = stretch;
  goTo(padded(stretch));
  say(element("why"), `${range(stretch)} is no longer excluded`);
}

const act = {
  show: (stretch) => move(padded(stretch)),
  centre: (time) => move(around(time, span[1] - span[0])),
  putBack: (stretch) =>
    correct(`putting back ${range(stretch)}`, ({ edits }) => ({ exclude: without(edits.exclude, stretch) })),
  editPhase: (index, field, text) =>
    correct(`the change to the phase '${state.phases[index].name}'`, ({ phases }) => ({
      phases:
        field === "name"
          ? phases.with(index, { ...phases[index], name: text.trim() })
          : withEdgeMoved(phases, index, field, secondsIn(text)),
    })),
  removePhase: (index) => {
    const { name, start_s } = state.phases[index];
    correct(`removing the phase '${name}'`, ({ phases }) => ({ phases: phases.filter((each) => each.start_s !== start_s) }));
  },
};

// What is typed counts, even before its field is left.
function typed() {
  const texts = ["from", "to"].map((id) => element(id).value);
  if (!texts.every(Boolean)) {
    throw new RangeError("Select a stretch first: press N, drag over a plot, or type both its times.");
  }
  const stretch = texts.map(secondsIn);
  if (stretch[0] >= stretch[1]) throw new RangeError("The stretch must end after it starts.");
  return stretch;
}

const clicks = {
  next: () => nextLook(1),
  back: () => nextLook(-1),
  earlier: () => pan(-0.5),
  later: () => pan(0.5),
  closer: () => zoom(0.5),
  wider: () => zoom(2),
  "next-patient": () => openFolder(neighbour(1)),
  "previous-patient": () => openFolder(neighbour(-1)),
  undo: () => send("the undoing", undo),
  analyse: () => send("the request to analyse again", (asked) => ask("analyse", asked, {})),
  exclude: (stretch = typed()) => {
    correct(`excluding ${range(stretch)}`, ({ edits }) => ({ exclude: [...without(edits.exclude, stretch), stretch] }));
    select(null);
  },
  "add-phase": (stretch = typed()) => {
    correct(`a new phase at ${range(stretch)}`, ({ phases, is_one_whole }) => ({
      phases: withPhaseAdded(is_one_whole ? [] : phases, stretch.map(Math.round)),
    }));
    select(null);
  },
};
const changes = {
  folders: ({ value }) => openFolder(value),
  reveal: () => {
    [overview, view, overviewKey] = [null, null, ""];
    draw();
    loadState();
  },
  reviewed: ({ checked }) => correct("whether it is reviewed", () => ({ reviewed: checked })),
  lead: ({ value }) => correct("the choice of lead", () => ({ lead: value || null })),
  belt: ({ value }) => correct("the choice of belt", () => ({ belt: value || null })),
  go: ({ value }) => act.centre(secondsIn(value)),
  // The end may still be to come, so only a whole stretch is shown.
  from: ({ value }) => {
    const start = secondsIn(value);
    selection = selection && start < selection[1] ? [start, selection[1]] : null;
    draw();
  },
  to: () => {
    selection = typed();
    goTo(padded(selection));
  },
};

const guarded = (action) => (event) => {
  try {
    if (state) action(event.target);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    fail(error);
  }
};
for (const [id, action] of Object.entries(clicks)) element(id).onclick = guarded(() => action());
for (const [id, action] of Object.entries(changes)) element(id).onchange = guarded(action);

for (const [id, spanOf, click] of [["overview", whole, act.centre], ["signals", () => span, () => select(null)]]) {
  followMouse(element(id), spanOf, () => state?.phases ?? [], {
    click,
    select,
    moveEdge: (index, edge, time) => {
      select(null);
      act.editPhase(index, edge, clock(time));
    },
  });
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (key === "escape") {
    problem = "";
    showStatus();
  }
  const isMenuKey = event.target.matches("select") && key.startsWith("arrow");
  if (isMenuKey || event.target.matches("input:not([type=checkbox])")) {
    if (key === "enter" || key === "escape") event.target.blur();
    return;
  }
  if (key === "escape") return select(null);
  const isUndo = key === "z" && (event.ctrlKey || event.metaKey);
  if (!isUndo && (event.ctrlKey || event.metaKey || event.altKey)) return;
  const controls = [...document.querySelectorAll("[data-key]")];
  const control = isUndo ? element("undo") : controls.find((each) => each.dataset.key.split(" ").includes(key));
  if (!control || (event.repeat && !key.startsWith("arrow"))) return;
  event.preventDefault();
  if (control.type !== "text") return control.click();
  control.focus();
  control.select();
});
addEventListener("resize", draw);
setInterval(loadState, POLL_MS);
loadState();
