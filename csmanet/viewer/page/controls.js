// The table of nodes, and the forms that steer the run. A new frame never disturbs what is typed.

import { byId, element, fill, number, setText, swatch } from "./text.js";

const shown = (value) => (typeof value === "number" ? String(+value.toPrecision(4)) : value ?? "");

export class Controls {
  #link; #table; #rows = new Map(); #joinInputs;

  constructor(link) {
    this.#link = link;
    byId("stop").onclick = (event) => this.#send(event.target, { action: "stop" }, byId("stop-error"));
    byId("join").onsubmit = (event) => {
      event.preventDefault();
      this.#join();
    };
    byId("range").onchange = (event) => link.look({ recent: event.target.value === "recent" });
    byId("search").oninput = (event) => link.look({ search: event.target.value, first: 0 });
    byId("previous").onclick = () => link.look({ first: this.#table.first - this.#table.step });
    byId("next").onclick = () => link.look({ first: this.#table.first + this.#table.step });
  }

  show(frame) {
    byId("stop").hidden = byId("join").hidden = !frame.running;
    byId("range-label").hidden = frame.seconds < 60;
    this.#joinInputs ??= this.#joinFields(frame.join);
    const table = (this.#table = frame.table), last = table.first + table.rows.length;
    byId("pager").hidden = table.nodes <= table.step && !this.#link.view.search;
    setText(byId("rows"), last ? `${table.first + 1}–${last} of ${table.found.toLocaleString("en")}` : "No such node");
    this.#showRows(table, frame.running);
  }

  #showRows(table, isRunning) {
    const target = byId("nodes"), labels = ["Node", ...Object.values(table.settings), ...table.columns];
    fill(target.tHead.rows[0], labels, () => [
      ...labels.map((label) => element("th", { scope: "col" }, label)), element("td"),
    ]);
    const keyOf = (node) => JSON.stringify([node.name, Object.keys(node.settings), table.settings]);
    const wanted = new Set(table.rows.map(keyOf));
    for (const [key, row] of this.#rows) {
      if (wanted.has(key)) continue;
      if (row.body.contains(document.activeElement)) target.focus();
      row.body.remove();
      this.#rows.delete(key);
    }
    let previous = target.tHead;
    for (const node of table.rows) {
      if (!this.#rows.has(keyOf(node))) this.#rows.set(keyOf(node), this.#newRow(node, table.settings));
      const row = this.#rows.get(keyOf(node));
      if (previous.nextSibling !== row.body) previous.after(row.body);
      previous = row.body;
      this.#update(row, node, isRunning);
    }
  }

  #newRow({ name, settings }, labels) {
    const error = element("td", { className: "error", colSpan: 20, role: "alert", id: `error-${crypto.randomUUID()}` });
    const dot = swatch("");
    const choose = element("button", { title: name }, dot, element("bdi", {}, name));
    choose.onclick = () => this.#link.look({ chosen: this.#link.view.chosen === name ? null : name });
    const remove = element("button", { className: "steering", title: "Remove", ariaLabel: `Remove ${name}` }, "×");
    remove.onclick = () => this.#send(remove, { action: "leave", name }, error);
    const inputs = Object.fromEntries(
      Object.keys(settings).map((key) => [key, this.#settingInput(name, key, labels[key], error)]));
    const cells = Object.keys(labels).map((key) => element("td", {}, inputs[key] ?? ""));
    const end = element("td", {}, remove);
    const line = element("tr", {}, element("th", { scope: "row" }, choose), ...cells, end);
    return { body: element("tbody", {}, line, element("tr", {}, error)), dot, choose, inputs, values: [], end };
  }

  #settingInput(name, key, label, error) {
    const input = element("input", { name: key, ariaLabel: `${label} of ${name}`, autocomplete: "off" });
    input.setAttribute("aria-describedby", error.id);
    input.oninput = () => (input.isEdited = true);
    input.onkeydown = async ({ key: pressed }) => {
      if (pressed === "Escape") {
        Object.assign(input, { value: input.current, isEdited: false, ariaInvalid: null });
        setText(error, "");
      } else if (pressed === "Enter" && input.isEdited && !input.readOnly) {
        const reply = await this.#send(input, { action: "set", name, values: { [key]: input.value } }, error);
        if (reply) Object.assign(input, { isEdited: !reply.done, ariaInvalid: String(!reply.done) });
      }
    };
    return input;
  }

  #update(row, node, isRunning) {
    row.dot.style.background = node.colour;
    row.choose.ariaPressed = String(this.#link.view.chosen === node.name);
    for (const [key, input] of Object.entries(row.inputs)) {
      const value = shown(node.settings[key]);
      if (!isRunning || (!input.isEdited && value !== input.current)) input.value = value;
      Object.assign(input, { current: value, readOnly: !isRunning });
    }
    while (row.values.length > node.values.length) row.values.pop().remove();
    while (row.values.length < node.values.length) {
      row.values.push(element("td"));
      row.end.before(row.values.at(-1));
    }
    node.values.forEach((value, at) => {
      const isCount = this.#table.columns[at] === "Queue" && value !== null;
      setText(row.values[at], isCount ? value.toLocaleString("en") : number(value));
    });
  }

  #joinFields(labels) {
    const inputs = Object.keys(labels).map((name) => element("input", { name, spellcheck: false }));
    for (const input of inputs) input.setAttribute("aria-describedby", "join-error");
    byId("join-fields").prepend(...inputs.map((input) => element("label", {}, labels[input.name], input)));
    return inputs;
  }

  async #join() {
    const form = byId("join"), inputs = this.#joinInputs;
    const values = Object.fromEntries(inputs.map((input) => [input.name, input.value]));
    const reply = await this.#send(form, { action: "join", values }, byId("join-error"));
    if (!reply) return;
    for (const input of inputs) input.ariaInvalid = String(input.name === reply.field);
    inputs.find((input) => input.name === reply.field)?.focus();
    if (reply.done) {
      form.reset();
      // In a long table, the new node is on the last page.
      const isLong = this.#table.nodes >= this.#table.step;
      byId("search").value = "";
      this.#link.look(isLong ? { chosen: values.name.trim(), search: "", first: 2 ** 31 } : {});
    }
  }

  // A refusal is shown in `error`. Resolves to the reply, or to null if `control` is still busy.
  async #send(control, form, error) {
    if (control.ariaBusy === "true") return null;
    control.ariaBusy = "true";
    const reply = await this.#link.send(form);
    control.ariaBusy = null;
    setText(byId("done"), "");
    setText(error, "");
    setText(reply.done ? byId("done") : error, reply.text);
    return reply;
  }
}
