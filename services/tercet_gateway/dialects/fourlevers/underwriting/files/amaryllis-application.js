// The application form, as a custom element. It holds a frame of Tercet's own origin, so that the
// page around it cannot read what the applicant types.
(() => {
  const TAG = "amaryllis-application-create";
  const PROPERTIES = ["template", "provider", "name", "email", "token", "configuration"];
  const FRAME = new URL("frame.html", document.currentScript.src);
  const PATIENCE_MS = 180_000;
  if (customElements.get(TAG)) return;

  class ApplicationForm extends HTMLElement {
    // Name and email are read at submit(), so that changing them loses nothing that is typed.
    static observedAttributes = ["template", "provider", "token", "configuration"];

    #frame = document.createElement("iframe");
    #port = null;
    #loaded = Promise.withResolvers();
    #submitting = null;
    #isStale = false;

    constructor() {
      super();
      this.#frame.title = "Application form";
      this.#frame.src = FRAME;
      this.#frame.style.cssText = "display: block; width: 100%; border: 0";
      this.#frame.addEventListener("load", () => this.#connect());
      this.attachShadow({ mode: "open" }).append(this.#frame);
    }

    connectedCallback() {
      this.style.display ||= "block";
      for (const name of PROPERTIES.filter((each) => Object.hasOwn(this, each))) {
        const early = this[name]; // it was set before this script came
        delete this[name];
        this[name] = early;
      }
    }

    attributeChangedCallback(_name, before, after) {
      if (!this.#port || this.#isStale || before === after) return;
      this.#isStale = true;
      queueMicrotask(() => this.#draw());
    }

    // Resolves to the application's id. It rejects with an Error that has `errors`, by field.
    submit() {
      this.#submitting ??= this.#submit().finally(() => (this.#submitting = null));
      return this.#submitting;
    }

    async #submit() {
      const { port1: answers, port2: reply } = new MessageChannel();
      const answered = new Promise((resolve, reject) => {
        answers.onmessage = ({ data }) => resolve(data);
        setTimeout(() => reject(new Error("The form did not answer.")), PATIENCE_MS);
      });
      this.#loaded.promise.then(() =>
        this.#port.postMessage({ submit: { name: this.name, email: this.email } }, [reply]),
      );
      const { id, detail, errors } = await answered;
      if (id === undefined) throw Object.assign(new Error(detail), { errors });
      return id;
    }

    #connect() {
      const { port1, port2 } = new MessageChannel();
      this.#port = port1;
      port1.onmessage = ({ data }) => (this.#frame.style.height = `${data.height}px`);
      this.#frame.contentWindow.postMessage("connect", FRAME.origin, [port2]);
      this.#draw();
      this.#loaded.resolve();
    }

    #draw() {
      this.#isStale = false;
      const { template, provider, token, configuration } = this;
      this.#port.postMessage({ draw: { template, provider, token, configuration } });
    }
  }

  for (const name of PROPERTIES) {
    Object.defineProperty(ApplicationForm.prototype, name, {
      get() {
        return this.getAttribute(name);
      },
      set(value) {
        this.setAttribute(name, typeof value === "object" ? JSON.stringify(value) : value);
      },
    });
  }
  customElements.define(TAG, ApplicationForm);
})();
