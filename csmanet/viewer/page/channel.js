// Who transmits: the last turns in a lane for each node, and the hearing graph.

import { FAILED, Panel, TEXT, field, model } from "./plot.js";

const [x, y, colour] = ["x", "y", "colour"].map(field);

class Turns extends Panel {
  constructor(parent) {
    super(parent, "turns", { height: 215, order: 3 });
    const [left, right, bottom, top] = ["left", "right", "bottom", "top"].map(field);
    this.bars = this.layer("Quad", {
      left, right, bottom, top, fill_color: colour, fill_alpha: field("alpha"),
      line_color: colour, line_alpha: field("alpha"), line_width: 0.6,
    });
    this.crosses = this.layer("Scatter", { x, y, marker: "x", size: 7, line_color: "#222", line_width: 1.3 });
    this.numbered = { ticker: this.yAxis.ticker, format: this.yAxis.formatter.doFormat };
  }

  draw(turns, timeLabel) {
    const { start, end, lane, lanes, names } = turns;
    const half = Math.max(0.36, lanes / 70);
    const bars = start.map((left, at) => ({
      left, right: end[at],
      ...(lane[at] === null
        ? { bottom: -lanes, top: 2 * lanes + 1, colour: FAILED, alpha: 0.3 }
        : { bottom: lane[at] - half, top: lane[at] + half, colour: turns.colour[at], alpha: turns.spoilt[at] ? 0.35 : 1 }),
    }));
    this.bars(bars);
    const spoilt = [...start.keys()].filter((at) => turns.spoilt[at]);
    this.crosses(spoilt.map((at) => ({ x: (start[at] + end[at]) / 2, y: lane[at] })));
    const last = Math.max(...end);
    this.frame(start[0], last > start[0] ? last : last + 1, lanes + half + 0.2, 0.8 - half);
    this.xAxis.axis_label = timeLabel;
    this.xAxis.ticker.desired_num_ticks = 3;
    this.#nameLanes(names);
    const hints = [lane.includes(null) && "shaded: a collision", spoilt.length && "×: spoilt"];
    const hint = [`the last ${start.length} turns`, ...hints.filter(Boolean)].join(" · ");
    this.describe("Who transmits", hint, `Who transmitted in ${hint}`);
    this.show();
  }

  #nameLanes(names) {
    if (JSON.stringify(names) === this.names) return;
    this.names = JSON.stringify(names);
    const formatter = model("BasicTickFormatter");
    formatter.doFormat = names ? (ticks) => ticks.map((tick) => names[tick - 1] ?? "") : this.numbered.format;
    const ticker = names ? model("FixedTicker", { ticks: names.map((_, at) => at + 1) }) : this.numbered.ticker;
    this.yAxis.setv({ ticker, formatter, axis_label: names ? "node" : "node's number" });
    this.plot.center[0].visible = false;
  }
}

class Graph extends Panel {
  constructor(parent) {
    super(parent, "graph", { height: Graph.HEIGHT, axes: false, order: 2 });
    const ends = Object.fromEntries(["x0", "y0", "x1", "y1"].map((name) => [name, field(name)]));
    const size = field("size");
    this.links = this.layer("Segment", { ...ends, line_color: "#9AA3AD" });
    this.spoils = this.layer("Segment", { ...ends, line_color: FAILED, line_dash: [2, 3], line_width: 1.3 });
    this.nodes = this.layer("Scatter", { x, y, size, fill_color: "#fff", line_color: colour, line_width: field("edge") });
    this.active = this.layer("Scatter", { x, y, size, fill_color: colour, line_color: colour });
    this.names = this.layer("Text", {
      ...TEXT, x, y, text: field("name"), text_align: "center", text_baseline: "top", y_offset: 12,
    });
  }

  static HEIGHT = 250;

  draw({ drawing, transmitting }) {
    if (drawing) this.#place(drawing);
    this.active(transmitting.map((at) => this.points[at]));
    this.#fit();
    const summary = `${transmitting.length} of ${this.points.length} nodes are transmitting`;
    this.describe("Who hears whom", this.key, summary);
    this.show();
  }

  #place(drawing) {
    const size = Math.max(2, Math.min(18, 130 / Math.sqrt(drawing.x.length))), edge = size > 8 ? 2 : 0.8;
    const points = drawing.x.map((_, at) => (
      { x: drawing.x[at], y: drawing.y[at], colour: drawing.colour[at], name: drawing.names?.[at], size, edge }));
    const segment = ([a, b]) => ({ x0: points[a].x, y0: points[a].y, x1: points[b].x, y1: points[b].y });
    this.links(drawing.links.map(segment));
    this.spoils(drawing.spoils.map(segment));
    this.nodes(points);
    this.names(drawing.names ? points : []);
    this.points = points;
    this.box = [drawing.x, drawing.y].map((values) => [Math.min(...values), Math.max(...values)]);
    const hints = [drawing.spoils.length && "dotted: hidden, and spoils", drawing.thinned && "some links left out"];
    this.key = ["filled: transmitting", ...hints.filter(Boolean)].join(" · ");
  }

  // Both directions get the same scale, so that distances are true.
  #fit() {
    const [[left, right], [bottom, top]] = this.box;
    const width = Math.max(200, this.picture.clientWidth - 8), height = Graph.HEIGHT - 13;
    const margin = this.points[0].name ? 60 : 16;
    const scale = Math.max((right - left) / (width - margin), (top - bottom) / (height - margin)) || 1;
    const [across, up] = [(left + right) / 2, (bottom + top) / 2];
    const [dx, dy] = [(scale * width) / 2, (scale * height) / 2];
    this.frame(across - dx, across + dx, up - dy, up + dy);
  }
}

let turns, graph;

export function drawChannel(parent, frame) {
  if (frame.graph) (graph ??= new Graph(parent)).draw(frame.graph);
  if (frame.turns) (turns ??= new Turns(parent)).draw(frame.turns, frame.time_label);
}
