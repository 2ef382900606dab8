// Changes to a list of phases, each {name, start_s, end_s}. They stay in order and apart.

// A phase that shared the edge follows it, and one that is in the way is shortened.
export function withEdgeMoved(phases, index, edge, time) {
  const moved = structuredClone(phases);
  const isEnd = edge === "end_s";
  const [neighbour, facing] = isEnd ? [moved[index + 1], "start_s"] : [moved[index - 1], "end_s"];
  if (neighbour) {
    const isInTheWay = isEnd ? time > neighbour[facing] : time < neighbour[facing];
    if (isInTheWay || neighbour[facing] === moved[index][edge]) neighbour[facing] = time;
  }
  moved[index][edge] = time;
  const emptied = moved.find((phase) => phase.end_s <= phase.start_s);
  if (emptied) throw new RangeError(`That would leave nothing of the phase '${emptied.name}'.`);
  return moved;
}

// The new phase takes its time from those that it overlaps.
export function withPhaseAdded(phases, [start, end]) {
  const names = new Set(phases.map((phase) => phase.name));
  const unused = (stem) => {
    let number = 2;
    while (names.has(`${stem} ${number}`)) number++;
    const name = names.has(stem) ? `${stem} ${number}` : stem;
    names.add(name);
    return name;
  };
  const before = phases.filter((phase) => phase.start_s < start);
  const after = phases.filter((phase) => phase.end_s > end);
  return [
    ...before.map((phase) => ({ ...phase, end_s: Math.min(phase.end_s, start) })),
    { name: unused("new phase"), start_s: start, end_s: end },
    ...after.map((phase) => ({
      ...phase,
      name: before.includes(phase) ? unused(phase.name) : phase.name,
      start_s: Math.max(phase.start_s, end),
    })),
  ];
}
