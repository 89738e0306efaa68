// Finding a reach, a river or an obstacle on the map. Case, accents and signs play no part.
const MOST_FOUND = 8, LEAST_SIDE_M = 8000;
const plain = (text) => text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").replace(/[^\p{L}\p{N}]+/gu, " ").trim();
const obstacleNames = named(data.obstacles.names), obstaclePoints = unpack(data.obstacles.points, Float32Array);
let index = null;

function zoomTo(places) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (let i = 0; i < places.length; i += 2) {
    [left, right] = [Math.min(left, places[i]), Math.max(right, places[i])];
    [top, bottom] = [Math.min(top, places[i + 1]), Math.max(bottom, places[i + 1])];
  }
  const margin = Math.min(LEAST_SIDE_M, Math.max(...data.size) / 4) / 2;
  show(left - margin, top - margin, right + margin, bottom + margin, 0.8);
}

function goToReaches(reaches) {
  choose(reaches);
  zoomTo(reaches.flatMap((reach) => [...points.subarray(2 * starts[reach], 2 * starts[reach + 1])]));
}

// The reach nearest to the sea comes first, so its values are those that are given.
function goToRiver(place) {
  const reaches = [...rivers.places.keys()].filter((reach) => rivers.places[reach] === place);
  goToReaches(reaches.sort((a, b) => values.sea_distance_km[a] - values.sea_distance_km[b]));
}

function goToObstacle(row) {
  const place = obstaclePoints.subarray(2 * row, 2 * row + 2);
  choose([], place);
  zoomTo(place);
}

function makeIndex() {
  const words = element("found").dataset, { ids } = data.obstacles;
  const obstacle = (row) => `${words.obstacle} ${ids[row]} ${nameOf(obstacleNames, row)}`;
  return [
    { texts: rivers.names, label: (place) => `${words.river} ${rivers.names[place]}`, go: goToRiver },
    { texts: data.ids, label: (reach) => `${words.reach} ${data.ids[reach]}`, go: (reach) => goToReaches([reach]) },
    { texts: ids, label: obstacle, go: goToObstacle },
    { texts: ids.map((_, row) => nameOf(obstacleNames, row)), label: obstacle, go: goToObstacle },
  ].map((kind) => ({ ...kind, keys: kind.texts.map(plain) }));
}

// What is exactly as typed comes first, then what differs only in case, accents or signs, and then what contains it.
function matches(typed) {
  const wanted = plain(typed), ranks = [[], [], []];
  index ??= makeIndex();
  for (const kind of index) {
    kind.keys.forEach((key, row) => {
      const rank = kind.texts[row] === typed ? 0 : !wanted ? -1 : key === wanted ? 1 : key.includes(wanted) ? 2 : -1;
      if (rank >= 0 && ranks[rank].length <= MOST_FOUND) ranks[rank].push([kind.label(row), () => kind.go(row)]);
    });
  }
  return [...new Map(ranks.flat().map((match) => [match[0], match])).values()];
}

element("search").oninput = () => {
  const typed = element("search").value.trim(), found = typed ? matches(typed) : [], box = element("found");
  const button = ([textContent, onclick]) => Object.assign(document.createElement("button"), { textContent, onclick });
  box.replaceChildren(...found.slice(0, MOST_FOUND).map(button));
  if (typed && !found.length) box.append(box.dataset.none);
  if (found.length > MOST_FOUND) box.append(box.dataset.more);
};
element("search").onkeydown = (event) => {
  if (event.key === "Enter") element("found").querySelector("button")?.click();
};
