// The socket to the server. The page asks for each frame, once it has drawn the last.

const SHORTEST_WAIT = 500, LONGEST_WAIT = 3000, RETRY = 2000, SILENCE = 15000;
// The page rests this many times as long as a frame took, to leave the processor to the run.
const REST = 14;

export class Link {
  view = { recent: false, chosen: null, search: "", first: 0, version: "", graph: "" };
  #socket; #timer; #watchdog; #onFrame; #onLost;
  #isAsking = false; #isOutdated = false; #isFinal = false;
  #replies = new Map(); #lastId = 0; #cost = 0;

  // `onLost` is called with true when the link is lost, and with false when it is back.
  constructor(onFrame, onLost) {
    this.#onFrame = onFrame;
    this.#onLost = onLost;
    document.addEventListener("visibilitychange", () => this.#ask());
    this.#connect();
  }

  // Changes what the page looks at.
  look(change) {
    Object.assign(this.view, change);
    this.#isOutdated = true;
    this.#ask();
  }

  // Sends a form, and resolves to the reply: {done, text, field}.
  send(form) {
    if (this.#socket.readyState !== WebSocket.OPEN) {
      return Promise.resolve({ done: false, text: "The link is lost, so nothing was sent." });
    }
    this.#socket.send(JSON.stringify({ type: "form", id: ++this.#lastId, ...form }));
    return new Promise((resolve) => this.#replies.set(this.#lastId, resolve));
  }

  #connect() {
    this.#socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/[^/]*$/, "socket")}`);
    this.#socket.onopen = () => this.look({});
    this.#socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    this.#socket.onclose = () => {
      this.#isAsking = false;
      this.#onLost(true);
      const text = "The link was lost before the reply. `csmanet status` shows the run.";
      for (const resolve of this.#replies.values()) resolve({ done: false, text });
      this.#replies.clear();
      if (!this.#isFinal) setTimeout(() => this.#connect(), RETRY);
    };
  }

  #ask() {
    if (this.#isAsking || this.#socket.readyState !== WebSocket.OPEN) return;
    if (!this.#isOutdated && (document.hidden || this.#isFinal)) return;
    const version = this.#isOutdated ? "" : this.view.version;
    this.#socket.send(JSON.stringify({ type: "view", ...this.view, version }));
    this.#isAsking = true;
    this.#isOutdated = false;
    clearTimeout(this.#timer);
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#onLost(true), SILENCE);
  }

  async #receive(message) {
    this.#onLost(false);
    if (message.type === "reply") {
      this.#replies.get(message.id)(message);
      this.#replies.delete(message.id);
      setTimeout(() => this.#ask(), SHORTEST_WAIT);
      return;
    }
    clearTimeout(this.#watchdog);
    let wait = SHORTEST_WAIT / 2;
    try {
      if (message.type === "frame") wait = await this.#draw(message);
    } finally {
      this.#isAsking = false;
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#ask(), this.#isOutdated ? 0 : wait);
    }
  }

  // Resolves to how long the page should rest.
  async #draw(frame) {
    const began = performance.now(), isFirst = !this.view.version;
    this.view.version = frame.version;
    this.view.graph = frame.graph?.version ?? "";
    this.#isFinal = frame.final;
    this.#onFrame(frame);
    let cost = 1000 * frame.cost + performance.now() - began;
    if (!document.hidden) {
      // Bokeh paints in the next animation frame, between these two moments.
      const painting = await new Promise(requestAnimationFrame);
      await new Promise((resolve) => setTimeout(resolve));
      cost += performance.now() - Math.max(began, painting);
    }
    // Building a chart takes far longer than drawing it again, so the lesser of two frames counts.
    const usual = isFirst ? 0 : Math.min(cost, this.#cost);
    this.#cost = cost;
    return Math.min(LONGEST_WAIT, Math.max(SHORTEST_WAIT, REST * usual));
  }
}
