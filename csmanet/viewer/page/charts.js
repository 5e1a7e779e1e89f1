// The charts along rounds or time: measurements solid, theory dashed, and events marked.

import { Panel, TEXT, field } from "./plot.js";
import { number } from "./text.js";

const ORDER = ["p", "window", "airtime", "queue", "throughput", "collided", "spoilt"];
const PIXELS_PER_LETTER = 6.2;

class Chart extends Panel {
  constructor(parent, key, log) {
    const wide = key === "p" || key === "window";
    const order = wide ? 1 : 2 + ORDER.indexOf(key);
    super(parent, `chart-${key}`, { height: wide ? 270 : 165, log, wide, order });
    this.wide = wide;
    const [x, y, colour] = ["x", "y", "colour"].map(field);
    this.bands = this.layer("Patches", { xs: x, ys: y, fill_color: colour, fill_alpha: 0.2, line_color: null });
    this.events = this.layer("VSpan", { x, line_color: "#888", line_dash: [2, 3] });
    this.lines = this.layer("MultiLine", {
      xs: x, ys: y, line_color: colour, line_width: field("width"), line_join: "round",
    });
    this.dots = this.layer("Scatter", { x, y, size: 5, fill_color: colour, line_color: null });
    this.theory = this.layer("Segment", {
      x0: field("start"), x1: field("end"), y0: y, y1: y,
      line_color: colour, line_dash: [6, 4], line_width: 1.3,
    });
    this.labels = this.layer("Text", {
      ...TEXT, x, y, text: field("text"), text_baseline: "top",
      text_align: field("align"), x_offset: field("offset"),
    });
  }

  draw(chart, axis, events) {
    const theory = chart.theory.filter((level) => level.end > axis.start);
    const known = (value) => (value === null || (this.log && value <= 0) ? NaN : value);
    const values = [
      ...chart.lines.flatMap((line) => [line.y, line.low ?? [], line.high ?? []].flat()),
      ...theory.map((level) => level.y),
    ].map(known).filter(Number.isFinite);
    const [bottom, top] = this.#limits(values);
    const end = axis.end > axis.start ? axis.end : axis.start + 1;
    this.frame(axis.start, end, bottom, top);
    this.xAxis.axis_label = axis.label;
    this.yAxis.axis_label = chart.unit;

    const width = chart.lines.length > 8 ? 1.1 : 1.8;
    const lines = chart.lines.map(({ y, colour, chosen }) => (
      { x: chart.x, y: y.map(known), colour, width: chosen ? 3.2 : width }));
    this.lines(lines);
    this.dots(lines.flatMap(lonePoints));
    this.bands(chart.lines.filter((line) => line.low).map((line) => band(chart.x, line, known)));
    this.theory(theory.map((level) => ({ ...level, colour: darker(level.colour) })));
    const shown = events.filter(([x]) => x >= axis.start);
    this.events(shown.map(([x]) => ({ x })));
    if (this.wide) this.labels(this.#eventLabels(shown, axis.start, end, top));

    const latest = chart.lines.map((line) => number(line.y.at(-1))).join(", ");
    const hint = chart.lines.some((line) => line.low) ? "the mean of each colour, shaded from least to most"
      : chart.lines.some((line) => line.nodes > 1) ? "the mean of each colour" : "";
    this.describe(chart.title, hint, `${chart.title} by ${axis.label}. Latest: ${latest}`);
    this.show();
  }

  // Round limits change seldom, so the axis stays still.
  #limits(values) {
    const most = values.reduce((a, b) => Math.max(a, b), 0) || 1;
    if (this.log) {
      const least = values.reduce((a, b) => Math.min(a, b), most);
      return [10 ** Math.floor(Math.log10(least) - 0.02), 10 ** (Math.ceil(4 * Math.log10(most) + 0.8) / 4)];
    }
    const step = 10 ** Math.floor(Math.log10(most)) / 2;
    return [0, Math.ceil((most * (this.wide ? 1.12 : 1.04)) / step) * step];
  }

  // The latest events come first. A label that would overlap another is left out.
  #eventLabels(events, start, end, y) {
    const pixels = (this.width ??= this.picture.clientWidth) - 90, labels = [];
    let free = pixels;
    for (const [x, text] of events.toReversed()) {
      const at = (pixels * (x - start)) / (end - start), length = PIXELS_PER_LETTER * text.length + 8;
      const fitsRight = at + length <= free;
      if (!fitsRight && (at > free || at < length || labels.length)) continue;
      labels.push({ x, y, text, align: fitsRight ? "left" : "right", offset: fitsRight ? 4 : -4 });
      free = fitsRight ? at : at - length;
    }
    return labels;
  }
}

// A value with no neighbour would draw no line.
function lonePoints({ x, y, colour }) {
  const has = (at) => Number.isFinite(y[at]);
  return x.flatMap((_, at) => (has(at) && !has(at - 1) && !has(at + 1) ? [{ x: x[at], y: y[at], colour }] : []));
}

function band(x, { low, high, colour }, known) {
  const there = [...x.keys()].filter((at) => Number.isFinite(known(low[at])));
  const back = there.toReversed();
  return {
    colour,
    x: [...there, ...back].map((at) => x[at]),
    y: [...there.map((at) => low[at]), ...back.map((at) => high[at])],
  };
}

function darker(colour) {
  const parts = colour.match(/\w\w/g).map((part) => Math.round(0.55 * parseInt(part, 16)));
  return `rgb(${parts.join(",")})`;
}

const charts = new Map();
addEventListener("resize", () => charts.forEach((chart) => (chart.width = null)));

export function drawCharts(parent, frame) {
  for (const [key, chart] of charts) {
    if (frame.charts[key]?.log !== chart.log) {
      chart.remove();
      charts.delete(key);
    }
  }
  for (const [key, data] of Object.entries(frame.charts)) {
    if (!charts.has(key)) charts.set(key, new Chart(parent, key, data.log));
    charts.get(key).draw(data, frame.axis, frame.events);
  }
}
