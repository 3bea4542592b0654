// The form inside the frame. The card goes from here to Tercet, and only its token to the page.

import * as rules from "./fields.js";

const PATIENCE_MS = 20_000;

const byId = (id) => document.getElementById(id);
const form = document.querySelector("form");
const [number, name, expiry, code] = ["number", "name", "expiry", "code"].map(byId);
const ranges = JSON.parse(form.dataset.brands);
const isLive = JSON.parse(form.dataset.live);
// A page that names another's origin here gains nothing: it can then neither ask nor hear.
const pageOrigin = new URLSearchParams(location.search).get("origin");
const hasPage = window.parent !== window && /^https?:\/\/[^/*]+$/.test(pageOrigin);

const kind = () => rules.kindOf(number.value, ranges);
const fields = [
  {
    input: number,
    write: () => rules.writeNumber(number.value, kind()),
    fault: () => rules.faultInNumber(number.value, kind()),
    isFull: () => rules.digitsOf(number.value).length === Math.max(...kind().lengths),
  },
  { input: name, fault: () => rules.faultInName(name.value) },
  {
    input: expiry,
    write: (isAdding) => rules.writeExpiry(expiry.value, isAdding),
    fault: () => rules.faultInExpiry(expiry.value, isLive ? new Date() : null),
  },
  {
    input: code,
    write: () => rules.digitsOf(code.value).slice(0, 4),
    fault: () => rules.faultInCode(code.value, kind()),
  },
];

function show(input, fault) {
  const message = byId(`${input.id}-error`);
  input.setAttribute("aria-invalid", Boolean(fault));
  if (message.textContent !== fault) message.textContent = fault;
}

function showBrand() {
  const card = kind();
  form.dataset.brand = card.brand;
  code.placeholder = `${card.code} digits`;
  if (byId("brand").textContent !== card.name) byId("brand").textContent = card.name;
}

/** Writes the field afresh, with the caret after the same digit as before. */
function rewrite({ input, write }, isDeleting = false) {
  if (!write) return;
  const hasCaret = document.activeElement === input;
  const isAtEnd = !hasCaret || input.selectionStart === input.value.length;
  const digitsBefore = rules.digitsOf(input.value.slice(0, input.selectionStart)).length;

  const written = write(isAtEnd && !isDeleting);
  if (written === input.value) return;
  input.value = written;
  if (!isAtEnd) {
    const caret = written.match(`^(\\D*\\d){0,${digitsBefore}}`)[0].length;
    input.setSelectionRange(caret, caret);
  }
}

/** Or a deleted gap would only be put back, and the key would seem dead. */
function stepOverGap({ target: input, inputType }) {
  let caret = input.selectionStart;
  if (caret !== input.selectionEnd) return;
  if (inputType === "deleteContentBackward") {
    caret -= input.value.slice(0, caret).match(/\D*$/)[0].length;
  } else if (inputType === "deleteContentForward") {
    caret += input.value.slice(caret).match(/^\D*/)[0].length;
  }
  if (caret !== input.selectionStart) input.setSelectionRange(caret, caret);
}

function edited(field, event) {
  if (event.isComposing) return;
  rewrite(field, event.inputType?.startsWith("delete"));
  showBrand();
  byId("failure").textContent = "";
  for (const { input, fault } of fields) {
    if (!fault()) show(input, "");
  }
  show(field.input, field.isFull?.() ? field.fault() : "");
}

async function tokenize() {
  byId("failure").textContent = "";
  fields.forEach((field) => rewrite(field));
  fields.forEach(({ input, fault }) => show(input, fault()));
  const wrong = fields.find(({ fault }) => fault());
  if (wrong) {
    wrong.input.focus();
    return { status: 400 };
  }

  const { month, year } = rules.readExpiry(expiry.value);
  const card = {
    number: rules.digitsOf(number.value),
    exp_month: month,
    exp_year: year,
    cvv: code.value,
    name: name.value.trim(),
  };
  const response = await fetch("../v1/tokens", {
    method: "POST",
    headers: { authorization: `Bearer ${form.dataset.key}`, "content-type": "application/json" },
    body: JSON.stringify({ card }),
    credentials: "omit",
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 422) return fail(400, "Check the card's details.");
  if (response.status === 429) return fail(500, "Too many tries. Wait a minute and try again.");
  if (!response.ok) throw new Error(`Tercet answered ${response.status}`);

  const { token, last4 } = await response.json();
  return {
    bin: card.number.slice(0, 6),
    expirationMonth: month,
    expirationYear: year,
    last4,
    nameOnCard: card.name,
    paymentToken: token,
    status: 200,
  };
}

function fail(status, message) {
  byId("failure").textContent = message;
  return { status };
}

function reset() {
  form.reset();
  fields.forEach(({ input }) => show(input, ""));
  byId("failure").textContent = "";
  showBrand();
}

function tell(message) {
  if (hasPage) window.parent.postMessage(message, pageOrigin);
}

for (const field of fields) {
  const { input } = field;
  if (field.write) input.addEventListener("beforeinput", stepOverGap);
  input.addEventListener("input", (event) => edited(field, event));
  input.addEventListener("compositionend", (event) => edited(field, event));
  input.addEventListener("blur", () => {
    rewrite(field);
    if (input.value) show(input, field.fault());
  });
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && !event.repeat && !event.isComposing) tell({ tercet: "enter" });
});

window.addEventListener("message", async ({ origin, source, data }) => {
  if (origin !== pageOrigin || source !== window.parent) return;
  if (data?.tercet === "reset") reset();
  if (data?.tercet === "tokenize") {
    const result = await tokenize().catch(() => fail(500, "The card was not saved. Try again."));
    tell({ tercet: "result", id: data.id, result });
  }
});

showBrand();
tell({ tercet: "ready" });
