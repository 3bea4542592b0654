// Puts Tercet's card form in a page. It is `fourlevers` or `tercet`, by the name it is loaded under.
(() => {
  "use strict";

  // Longer than the form's own wait for a token.
  const PATIENCE_MS = 25_000;
  // A frame that has loaded, and is still not ready after this, holds an error page.
  const GREETING_MS = 2_000;

  const script = document.currentScript;
  const address = new URL(script.src);
  const isFourLevers = /fourlevers\.js$/i.test(address.pathname);
  const name = isFourLevers ? "fourlevers" : "tercet";
  const key = script.getAttribute(isFourLevers ? "data-4levers-key" : "data-key");

  const waiting = new Map();
  let frame = null;
  let state = "absent";
  let lastId = 0;

  const send = (message) => frame.contentWindow?.postMessage(message, address.origin);

  function answer(id, result) {
    const callback = waiting.get(id);
    waiting.delete(id);
    if (callback) setTimeout(callback, 0, result);
  }

  function giveUp() {
    state = "absent";
    for (const id of [...waiting.keys()]) answer(id, { status: 500 });
  }

  function createIframe(containerId) {
    const container = document.getElementById(containerId);
    if (!container) throw new Error(`${name}: no element has the id "${containerId}".`);
    if (!key) throw new Error(`${name}: the script tag has no publishable key.`);
    if (!/^https?:/.test(window.origin)) throw new Error(`${name}: serve this page over HTTP.`);

    frame?.remove();
    giveUp();

    const source = new URL(isFourLevers ? "../../../card-form/frame" : "frame", address);
    const theme = script.getAttribute("data-theme") || "default";
    source.search = new URLSearchParams({ key, theme, origin: window.origin });

    // Sizes are attributes and not styles, so that any rule of the page's own wins.
    const made = Object.assign(document.createElement("iframe"), {
      className: `${name}-iframe`,
      title: "Card details",
      width: "100%",
      height: container.clientWidth && container.clientWidth < 400 ? "300" : "200",
      frameBorder: "0",
      src: source,
    });
    made.addEventListener("load", () => {
      setTimeout(() => frame === made && state === "loading" && giveUp(), GREETING_MS);
    });
    [frame, state] = [made, "loading"];
    container.append(made);
  }

  function fetchTokenizedData(callback) {
    const id = ++lastId;
    waiting.set(id, callback);
    const canAnswer = state !== "absent" && frame.isConnected;
    setTimeout(answer, canAnswer ? PATIENCE_MS : 0, id, { status: 500 });
    if (state === "ready") send({ tercet: "tokenize", id });
  }

  function resetIframe() {
    if (state === "ready") send({ tercet: "reset" });
  }

  window.addEventListener("message", ({ origin, source, data }) => {
    if (origin !== address.origin || !source || source !== frame?.contentWindow) return;
    if (data?.tercet === "ready") {
      state = "ready";
      for (const id of waiting.keys()) send({ tercet: "tokenize", id });
    }
    if (data?.tercet === "result") answer(data.id, data.result);
    if (data?.tercet === "enter") frame.dispatchEvent(new Event("cardenter", { bubbles: true }));
  });

  window[name] = Object.freeze({ createIframe, fetchTokenizedData, resetIframe });
})();
