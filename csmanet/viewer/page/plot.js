// What all charts share: a Bokeh plot in a titled panel, in the look of the report.

import { element, setText } from "./text.js";

export const FAILED = "#D55E00";
const FONT = "system-ui, sans-serif";
export const TEXT = { text_font: FONT, text_font_size: "11px", text_color: "#444" };

export const model = (name, properties = {}) => new Bokeh.Models[name](properties);
export const field = (name) => ({ field: name });

export class Panel {
  constructor(parent, id, { height, log = false, axes = true, wide = false, order = 0, top = 8 }) {
    this.title = element("span");
    this.hint = element("span", { className: "aside" });
    this.picture = element("div", { role: "img" });
    this.picture.style.height = `${height}px`;
    const heading = element("h2", {}, this.title, this.hint);
    this.section = element("section", { id, className: wide ? "wide" : "" }, heading, this.picture);
    this.section.style.order = order;
    parent.append(this.section);

    this.log = log;
    this.plot = model("Plot", {
      height, sizing_mode: "stretch_width", toolbar_location: null, outline_line_color: null,
      x_range: model("Range1d"), y_range: model("Range1d"),
      y_scale: model(log ? "LogScale" : "LinearScale"),
      min_border_left: axes ? 66 : 4, min_border_right: axes ? 22 : 4, min_border_top: top,
    });
    if (axes) this.#addAxes();
  }

  #addAxes() {
    const look = {
      axis_line_color: "#999", major_tick_line_color: "#999", minor_tick_line_color: null,
      major_tick_in: 0, major_tick_out: 4, axis_label_standoff: 3,
      major_label_text_font: FONT, major_label_text_color: "#444",
      axis_label_text_font: FONT, axis_label_text_font_size: "12px",
      axis_label_text_font_style: "normal", axis_label_text_color: "#333",
    };
    this.xAxis = model("LinearAxis", look);
    this.yAxis = model(this.log ? "LogAxis" : "LinearAxis", look);
    for (const axis of [this.xAxis, this.yAxis]) {
      axis.ticker.desired_num_ticks = 4;
      axis.formatter = model("BasicTickFormatter");
      axis.formatter.doFormat = tickLabels;
    }
    if (this.log) this.yAxis.ticker = model("FixedTicker");
    this.plot.add_layout(this.xAxis, "below");
    this.plot.add_layout(this.yAxis, "left");
    const grid = { dimension: 1, ticker: this.yAxis.ticker, grid_line_color: "#eceef1" };
    this.plot.add_layout(model("Grid", grid));
  }

  // Adds a glyph, and returns a function that gives it new columns.
  layer(glyph, properties) {
    const names = Object.values(properties).flatMap((value) => value?.field ?? []);
    const data = Object.fromEntries(names.map((name) => [name, []]));
    const source = model("ColumnDataSource", { data });
    this.plot.add_glyph(model(glyph, properties), source);
    let isEmpty = true;
    return (rows) => {
      if (isEmpty && !rows.length) return;
      isEmpty = !rows.length;
      const columns = names.map((name) => [name, rows.map((row) => row[name])]);
      source.setv({ data: Object.fromEntries(columns) }, { check_eq: false });
    };
  }

  describe(title, hint, summary) {
    setText(this.title, title);
    setText(this.hint, hint);
    this.picture.ariaLabel = summary;
  }

  frame(left, right, bottom, top) {
    this.plot.x_range.setv({ start: left, end: right });
    this.plot.y_range.setv({ start: bottom, end: top });
    if (this.log) this.yAxis.ticker.ticks = logTicks(bottom, top);
  }

  // Call once the plot has its first data.
  show() {
    this.shown ??= Bokeh.Plotting.show(this.plot, this.picture);
  }

  remove() {
    this.shown?.then((view) => view.remove());
    this.section.remove();
  }
}

// At 1, 2 and 5 of each decade, or at whole decades where they are many.
function logTicks(bottom, top) {
  const first = Math.floor(Math.log10(bottom)), decades = Math.log10(top) - first;
  const ticks = [];
  for (let power = first; power <= first + decades; power += Math.ceil(decades / 6)) {
    ticks.push(...(decades > 2.6 ? [1] : [1, 2, 5]).map((digit) => Number(`${digit}e${power}`)));
  }
  return ticks.filter((tick) => tick <= top);
}

// As short as tells the ticks apart: 0.25, 1,500 or 2.5M.
function tickLabels(ticks) {
  const largest = Math.max(...ticks.map(Math.abs));
  const isCoarse = ticks.every((tick) => Math.abs(tick - tick.toPrecision(3)) <= 1e-9 * largest);
  const notation = largest >= 1e5 && isCoarse ? "compact" : "standard";
  const format = FORMATS[notation];
  return ticks.map((tick) =>
    tick && Math.abs(tick) < 1e-4 ? (+tick.toPrecision(6)).toExponential() : format.format(tick));
}

const FORMATS = Object.fromEntries(["compact", "standard"].map((notation) =>
  [notation, new Intl.NumberFormat("en", { notation, maximumSignificantDigits: 13 })]));
