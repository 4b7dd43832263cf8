// The report's explorer. It follows the exported model, which defines `surrogate`, and the facts in
// STUDY, which _explorer.py describes. A point is an array of numbers, with each category as its
// position. A share is a setting's place on its control, from 0 to 1.

const CURVE_POINTS = 25;
const MAP_CELLS = 20;
// A slider without steps of its own has this many.
const SLIDER_STEPS = 1000;
// A number, or the amount by which a constraint is off, counts as 0 below this share of its range.
const TOLERANCE = 1e-9;
// Constraints are met in turn, in up to this many rounds.
const MOST_ROUNDS = 200;
// In the distance between points, every input has at least this weight.
const LEAST_RELEVANCE = 0.3;
// This is added to each squared distance, so that no weight of an interpolation is infinite.
const LEAST_SQUARED_DISTANCE = 1e-8;
// A prediction is shown with this many digits, or with more if its interval needs them ...
const LEAST_DIGITS = 4;
// ... but with no more than this many.
const MOST_DIGITS = 7;
// The colours of the map, from the least value to the greatest.
const PALETTE = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const LINKS = {
    null: [(y) => y, (t) => t],
    log: [Math.log, Math.exp],
    logit: [(y) => Math.log(y / (1 - y)), (t) => 1 / (1 + Math.exp(-t))],
};

const { inputs, outputs, constraints } = STUDY;
const controlled = [...inputs.keys()].filter((j) => inputs[j].shown);
const page = document.getElementById("explorer");
let point = STUDY.start;

// Settings and their shares.

const lowOf = (input) => input.low ?? input.levels[0];
const highOf = (input) => input.high ?? input.levels.at(-1);
const evenly = (n) => Array.from({ length: n }, (_, i) => (n > 1 ? i / (n - 1) : 0.5));

function nearestLevel(input, value) {
    const gaps = input.levels.map((level) => Math.abs(level - value));
    return gaps.indexOf(Math.min(...gaps));
}

function settingAt(input, share) {
    if (input.levels) return input.levels[Math.round(share * (input.levels.length - 1))];
    if (input.isLog) return input.low * (input.high / input.low) ** share;
    return input.low + share * (input.high - input.low);
}

function shareOf(input, value) {
    if (input.choices) return (input.levels.indexOf(value) + 0.5) / input.levels.length;
    if (input.isLog) return Math.log(value / input.low) / Math.log(input.high / input.low);
    return (value - lowOf(input)) / (highOf(input) - lowOf(input) || 1);
}

// Returns up to n settings of an input, or all of its choices.
function settingsOf(input, n) {
    const count = input.choices ? input.levels.length : Math.min(n, input.levels?.length ?? n);
    return evenly(count).map((share) => settingAt(input, share));
}

// Constraints.

// Moves the inputs that are not held until every constraint is met, and says whether that worked.
function meetConstraints(x, held) {
    const spans = inputs.map((input) => highOf(input) - lowOf(input));
    for (let round = 0; round < MOST_ROUNDS; round++) {
        let isMet = true;
        for (const { weights, bound, isEquation } of constraints) {
            const excess = weights.reduce((sum, w, j) => (w ? sum + w * x[j] : sum), -bound);
            const size = weights.reduce((sum, w, j) => sum + Math.abs(w) * spans[j], 0);
            if ((isEquation ? Math.abs(excess) : excess) <= TOLERANCE * size) continue;
            const pulls = weights.map((w, j) => {
                const hasRoom = w * excess > 0 ? x[j] > lowOf(inputs[j]) : x[j] < highOf(inputs[j]);
                return hasRoom && !held.includes(j) ? w * spans[j] ** 2 : 0;
            });
            const strength = pulls.reduce((sum, pull, j) => sum + pull * weights[j], 0);
            if (!strength) return false;
            pulls.forEach((pull, j) => {
                const moved = x[j] - (excess * pull) / strength;
                if (pull) x[j] = Math.min(Math.max(moved, lowOf(inputs[j])), highOf(inputs[j]));
            });
            isMet = false;
        }
        if (isMet) return true;
    }
    return false;
}

// Returns the present point with some [input, value] changes, or null if no such point is allowed.
function changed(...changes) {
    const x = [...point], held = changes.map(([j]) => j);
    for (const [j, value] of changes) x[j] = value;
    if (!meetConstraints(x, held)) return null;
    // An input with steps goes to the nearest one, and the others then give way again.
    for (const [j, input] of inputs.entries()) {
        if (!input.levels || held.includes(j) || !constraints.some((c) => c.weights[j])) continue;
        x[j] = input.levels[nearestLevel(input, x[j])];
        held.push(j);
        if (!meetConstraints(x, held)) return null;
    }
    return x;
}

// Predictions, and their intervals.

const placeOf = (x) => inputs.map((input, j) => {
    const share = shareOf(input, x[j]);
    return Number.isFinite(share) ? share * Math.max(STUDY.relevance[j], LEAST_RELEVANCE) : 0;
});
const anchors = Float64Array.from(STUDY.anchors.flatMap(placeOf));
const margins = Float64Array.from(STUDY.anchors.flatMap((_, i) => outputs.map((o) => o.margins[i] ?? NaN)));

const named = (x) => x.map((value, j) => inputs[j].choices?.[value] ?? value);

// Returns half the length of each output's interval at a place, by inverse-distance weighting. The
// distance has the eighth power, so that far points hardly count even in many inputs. This is the
// page's innermost loop, and a browser compiles it soonest in a function of its own.
function marginsAt(place) {
    const d = place.length, m = outputs.length, sums = new Float64Array(m);
    let total = 0;
    for (let i = 0, n = margins.length / m; i < n; i++) {
        let squared = LEAST_SQUARED_DISTANCE;
        for (let j = 0; j < d; j++) {
            const gap = anchors[i * d + j] - place[j];
            squared += gap * gap;
        }
        const weight = 1 / (squared * squared * squared * squared);
        total += weight;
        for (let k = 0; k < m; k++) sums[k] += weight * margins[i * m + k];
    }
    return sums.map((sum) => sum / total);
}

// Returns each output's value and interval.
function predicted(x) {
    const values = surrogate(named(x)), halves = marginsAt(Float64Array.from(placeOf(x)));
    return outputs.map((output, k) => {
        const [forward, inverse] = LINKS[output.link], value = values[output.index];
        const [low, high] = [-1, 1].map((side) => inverse(forward(value) + side * halves[k]));
        return { value, low, high };
    });
}

// Elements and text. Users' text is only ever set as textContent.

function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text) element.textContent = text;
    return parent.appendChild(element);
}

const addPlot = (parent) => parent.appendChild(page.querySelector("template").content.firstChild.cloneNode());

// Returns a number with enough digits to show a thousandth of a span, or a part of that.
function figure(value, span, digits = 4) {
    if (Math.abs(value) < TOLERANCE * span) return "0";
    const more = Math.floor(Math.log10(Math.min(Math.max(Math.abs(value / span) || 1, 1), 1e9)));
    const rounded = Number(value.toPrecision(digits + more)), size = Math.abs(rounded);
    return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

function settingText(input, value, digits) {
    if (input.choices) return String(input.choices[value]);
    return figure(value, highOf(input) - lowOf(input), input.levels ? 9 : digits);
}

const valueText = (output, value, digits) => figure(value, output.range[1] - output.range[0], digits);

// The controls, each with a curve per output.

function addControl(j) {
    const input = inputs[j], card = add(page.querySelector(".controls"), "div", { class: "card" });
    const label = add(card, "label", {}, `${input.title} `), shown = add(label, "b");
    const steps = input.levels ? input.levels.length - 1 : SLIDER_STEPS;
    const control = input.choices
        ? add(label, "select")
        : add(label, "input", { type: "range", min: 0, max: steps });
    if (input.choices) {
        input.levels.forEach((level, i) => add(control, "option", { value: i }, settingText(input, level)));
    }
    control.addEventListener("input", () => {
        point = changed([j, settingAt(input, control.value / steps)]) ?? point;
        redraw();
    });
    const plots = outputs.map(() => addPlot(card));
    const show = () => {
        control.value = input.levels ? nearestLevel(input, point[j]) : steps * shareOf(input, point[j]);
        shown.textContent = input.choices ? "" : settingText(input, point[j], 4);
    };
    return { j, input, plots, show };
}

// Returns the stretches of settings that the constraints allow, with the predictions there.
function curveAlong(j) {
    const settings = [...new Set([...settingsOf(inputs[j], CURVE_POINTS), point[j]])];
    const pieces = [[]];
    for (const setting of settings.sort((a, b) => a - b)) {
        const x = changed([j, setting]);
        if (x) pieces.at(-1).push({ share: shareOf(inputs[j], setting), at: predicted(x) });
        if (!x || inputs[j].choices) pieces.push([]);
    }
    return pieces.filter((piece) => piece.length);
}

function drawCurve(plot, { input, j }, pieces, k, [low, high], now) {
    const across = (share) => 52 + 182 * share;
    const up = (y) => 108 - 88 * Math.min(Math.max((y - low) / (high - low || 1), -0.02), 1.02);
    plot.replaceChildren();
    add(plot, "rect", { x: 52, y: 18, width: 182, height: 92, class: "frame" });
    for (const piece of pieces) {
        const half = piece.length > 1 ? [0] : [-0.2, 0.2].map((w) => w / Math.max(pieces.length, 4));
        const line = (part) =>
            piece.flatMap((p) => half.map((w) => `${across(p.share + w)},${up(p.at[k][part])}`));
        if (piece.every((p) => Number.isFinite(p.at[k].high - p.at[k].low))) {
            add(plot, "polygon", { points: [...line("low"), ...line("high").reverse()].join(" ") });
        }
        add(plot, "polyline", { points: line("value").join(" ") });
    }
    add(plot, "circle", { cx: across(shareOf(input, point[j])), cy: up(now.value), r: 3.5 });
    add(plot, "text", { x: 52, y: 13 }, outputs[k].title);
    for (const y of [low, high]) {
        add(plot, "text", { x: 49, y: up(y) + 4, "text-anchor": "end" }, valueText(outputs[k], y, 2));
    }
    drawEnds(plot, input, across, 124);
}

// Labels a horizontal axis with its two ends, or with its choices if they are few.
function drawEnds(plot, input, across, y) {
    const isListed = input.choices && input.levels.length <= 4;
    (isListed ? input.levels : [lowOf(input), highOf(input)]).forEach((setting, i) => {
        const x = across(isListed ? shareOf(input, setting) : i);
        const anchor = isListed ? "middle" : ["start", "end"][i];
        add(plot, "text", { x, y, "text-anchor": anchor }, settingText(input, setting, 3).slice(0, 12));
    });
}

// The map of two inputs.

function colourAt(share) {
    const place = Math.min(Math.max(share || 0, 0), 1) * (PALETTE.length - 1);
    const i = Math.min(Math.floor(place), PALETTE.length - 2);
    return `rgb(${PALETTE[i].map((c, n) => Math.round(c + (place - i) * (PALETTE[i + 1][n] - c)))})`;
}

// Returns the settings of a map's cells along an input, each with the shares at which it ends.
function cellsOf(input) {
    const settings = settingsOf(input, MAP_CELLS), shares = settings.map((s) => shareOf(input, s));
    const edge = (i) => (i ? (i < shares.length ? (shares[i - 1] + shares[i]) / 2 : 1) : 0);
    return settings.map((setting, i) => ({ setting, from: edge(i), to: edge(i + 1) }));
}

function drawMap() {
    const [a, b, shown] = [...page.querySelectorAll(".map select")].map((menu) => Number(menu.value));
    const k = shown % outputs.length, isDoubt = shown >= outputs.length, output = outputs[k];
    const halfWidth = ({ low, high }) => (high - low) / 2;
    const valueAt = (x) => (isDoubt ? halfWidth(predicted(x)[k]) : surrogate(named(x))[output.index]);
    const cells = cellsOf(inputs[a]).flatMap((column) => cellsOf(inputs[b]).flatMap((row) => {
        const x = changed([a, column.setting], [b, row.setting]), value = x ? valueAt(x) : NaN;
        return Number.isFinite(value) ? [{ column, row, value }] : [];
    }));
    const values = cells.map((cell) => cell.value), plot = page.querySelector(".map svg");
    const low = Math.min(...values), high = Math.max(...values);
    const across = (share) => 60 + 270 * share, up = (share) => 250 - 240 * share;
    const colour = (value) => colourAt((value - low) / (high - low));
    plot.replaceChildren();
    for (const { column, row, value } of cells) {
        const [x, y] = [across(column.from), up(row.to)];
        const [width, height] = [across(column.to) - x, up(row.from) - y];
        add(plot, "rect", { x, y, width, height, fill: colour(value), class: "cell" });
    }
    add(plot, "rect", { x: 60, y: 10, width: 270, height: 240, class: "frame" });
    STUDY.runs.forEach((run, i) => {
        const shares = [a, b].map((j) => (run[j] === null ? NaN : shareOf(inputs[j], run[j])));
        if (!shares.every((share) => share > -0.01 && share < 1.01)) return;
        const fill = isDoubt || output.results[i] === null ? "gray" : colour(output.results[i]);
        add(plot, "circle", { cx: across(shares[0]), cy: up(shares[1]), r: 3, fill, class: "run" });
    });
    const [x, y] = [across(shareOf(inputs[a], point[a])), up(shareOf(inputs[b], point[b]))];
    add(plot, "path", { d: `M${x - 7},${y}h14M${x},${y - 7}v14` });
    drawEnds(plot, inputs[a], across, 264);
    for (const setting of inputs[b].choices ? inputs[b].levels : [lowOf(inputs[b]), highOf(inputs[b])]) {
        const place = { x: 56, y: up(shareOf(inputs[b], setting)) + 4, "text-anchor": "end" };
        add(plot, "text", place, settingText(inputs[b], setting, 3).slice(0, 8));
    }
    add(plot, "text", { x: 195, y: 279, "text-anchor": "middle" }, inputs[a].title);
    add(plot, "text", { transform: "translate(11,130) rotate(-90)", "text-anchor": "middle" }, inputs[b].title);
    if (!cells.length) return;
    evenly(27).forEach((share, i) => {
        add(plot, "rect", { x: 60 + 10 * i, y: 290, width: 10, height: 10, fill: colourAt(share), class: "cell" });
    });
    add(plot, "text", { x: 60, y: 314 }, valueText(output, low, 3));
    add(plot, "text", { x: 195, y: 314, "text-anchor": "middle" }, output.unit);
    add(plot, "text", { x: 330, y: 314, "text-anchor": "end" }, valueText(output, high, 3));
}

function setUpMap() {
    const [first, second, shown] = page.querySelectorAll(".map select");
    const ranked = [...controlled].sort((a, b) => STUDY.relevance[b] - STUDY.relevance[a]);
    for (const [menu, other, chosen] of [[first, second, ranked[0]], [second, first, ranked[1]]]) {
        for (const j of controlled) add(menu, "option", { value: j }, inputs[j].name);
        menu.value = chosen;
        menu.addEventListener("input", () => {
            if (other.value === menu.value) other.value = ranked.find((j) => j !== Number(menu.value));
            drawMap();
        });
    }
    const names = outputs.map((output) => output.name);
    [...names, ...names.map((name) => `the uncertainty of ${name}`)].forEach((name, value) => {
        add(shown, "option", { value }, name);
    });
    shown.addEventListener("input", drawMap);
    page.querySelector(".map").hidden = false;
}

function redraw() {
    const now = predicted(point), readout = page.querySelector(".readout");
    // With all their digits, for other programs and for tests.
    readout.dataset.point = JSON.stringify(named(point));
    readout.dataset.values = JSON.stringify(now);
    readout.replaceChildren();
    outputs.forEach((output, k) => {
        const line = add(readout, "div", {}, `${output.name} = `), { value, low, high } = now[k];
        const texts = (digits) => [value, low, high].map((y) => valueText(output, y, digits));
        let digits = LEAST_DIGITS;
        while (digits < MOST_DIGITS && new Set(texts(digits)).size < 3) digits++;
        const [middle, from, to] = texts(digits);
        add(line, "b", {}, `${middle} ${output.unit}`);
        const interval = from === to ? " with a negligible error" : ` about ${from} to ${to}`;
        add(line, "span", { class: "note" }, Number.isFinite(high - low) ? interval : " interval not known");
    });
    const curves = cards.map((card) => curveAlong(card.j));
    outputs.forEach((output, k) => {
        const values = [...output.range, ...curves.flat(2).map((p) => p.at[k].value)];
        const ends = [Math.min(...values), Math.max(...values)];
        cards.forEach((card, i) => drawCurve(card.plots[k], card, curves[i], k, ends, now[k]));
    });
    for (const card of cards) card.show();
    if (controlled.length > 1) drawMap();
}

const cards = controlled.map(addControl);
if (controlled.length > 1) setUpMap();
redraw();
page.hidden = false;
