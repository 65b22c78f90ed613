// What a reader has chosen on a page. The address holds whatever differs from the defaults.

const SAVE_AFTER_MS = 150; // browsers limit how often a page may change its address

export const oneOf = (values, initial = values[0]) => ({
  initial,
  read: (text) => (values.includes(text) ? text : undefined),
});

export const flag = (initial) => ({
  initial,
  read: (text) => (["on", "off"].includes(text) ? text === "on" : undefined),
  write: (value) => (value ? "on" : "off"),
});

export const between = (least, most, initial) => ({
  initial,
  read: (text) => (text && least <= Number(text) && Number(text) <= most ? Number(text) : undefined),
  write: (value) => String(Number(value.toFixed(2))),
});

export const someOf = (values, initial = values) => ({
  initial,
  read: (text) => values.filter((value) => text.split("_").includes(value)),
  write: (chosen) => chosen.join("_"),
});

export const point = () => ({
  initial: null,
  read: (text) => {
    const mm = text.split("_").map(parseFloat);
    return mm.length === 3 && mm.every((each) => Math.abs(each) < 1e5) ? mm : undefined;
  },
  write: (mm) => mm?.map((each) => Number(each.toFixed(2))).join("_"),
});

export class ViewState extends EventTarget {
  #fields;
  #timer;

  /** For each name, one of the kinds above. What the address gets wrong takes its default. */
  constructor(fields) {
    super();
    this.#fields = fields;
    const query = new URLSearchParams(location.search);
    for (const [name, { initial, read }] of Object.entries(fields)) {
      this[name] = (query.has(name) ? read(query.get(name)) : undefined) ?? initial;
    }
  }

  set(changes) {
    Object.assign(this, changes);
    this.dispatchEvent(new CustomEvent("change", { detail: changes }));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => history.replaceState(null, "", this.address), SAVE_AFTER_MS);
  }

  get address() {
    const url = new URL(location);
    for (const [name, { initial, write = String }] of Object.entries(this.#fields)) {
      if (write(this[name]) === write(initial)) url.searchParams.delete(name);
      else url.searchParams.set(name, write(this[name]));
    }
    return url;
  }

  /** Calls back now, and whenever one of these is set. */
  watch(names, callback) {
    this.addEventListener("change", ({ detail }) => names.some((name) => name in detail) && callback());
    callback();
  }

  /** Ties each `data-state` control to its field: a checkbox, a select, a slider or segments. */
  bindControls() {
    for (const control of document.querySelectorAll("[data-state]")) {
      const name = control.dataset.state;
      const buttons = [...control.querySelectorAll("button")];
      const property = { checkbox: "checked", range: "valueAsNumber" }[control.type] ?? "value";
      for (const button of buttons) button.addEventListener("click", () => this.set({ [name]: button.value }));
      control.addEventListener("input", () => this.set({ [name]: control[property] }));
      this.watch([name], () => {
        for (const button of buttons) button.ariaPressed = button.value === this[name];
        if (!buttons.length) control[property] = this[name];
      });
    }
  }

  /** Ties a list of checkboxes, and its All and None, to a `someOf` field. */
  bindList(name, list) {
    const boxes = [...list.querySelectorAll("input")];
    const choose = (isChosen) => this.set({ [name]: boxes.filter(isChosen).map(({ value }) => value) });
    list.addEventListener("change", () => choose((box) => box.checked));
    list.addEventListener("click", ({ target: { dataset } }) => dataset.show && choose(() => dataset.show === "all"));
    this.watch([name], () => boxes.forEach((box) => (box.checked = this[name].includes(box.value))));
  }
}
