// Form controls. Each has a node, and a read() that gives undefined to leave the field to its default.

import { Refusal } from "./api.js";
import { button, element } from "./dom.js";

const MAX_CHECKBOXES = 300;
let count = 0;

function titleOf(pointer) {
  const name = pointer.split("/").pop().replaceAll("_", " ");
  return name.length === 1 ? name : name[0].toUpperCase() + name.slice(1);
}

const errorLine = (id) => element("p", { className: "error", role: "alert", id: `${id}-error` });

export function field(pointer, help, input, read, ...extras) {
  const id = (input.id = `field-${++count}`);
  const label = element("label", { htmlFor: id }, titleOf(pointer));
  const isSwitch = input.type === "checkbox";
  input.setAttribute("aria-describedby", `${id}-help ${id}-error`);
  const properties = { className: isSwitch ? "field switch" : "field", "data-pointer": pointer };
  const notes = [element("small", { id: `${id}-help` }, help), errorLine(id)];
  return { node: element("div", properties, ...(isSwitch ? [input, label] : [label, input]), ...notes, ...extras), read };
}

export function group(pointer, help, children, read) {
  const heading = [element("legend", {}, titleOf(pointer)), element("small", {}, help)];
  const properties = { className: "field", "data-pointer": pointer };
  return { node: element("fieldset", properties, ...heading, ...children, errorLine(`field-${++count}`)), read };
}

export function select(values, chosen, blank) {
  const options = values.map((value) => element("option", { value, selected: value === chosen }, value));
  return element("select", {}, blank !== undefined && element("option", { value: "" }, blank), ...options);
}

export function choice(pointer, help, values, chosen, blank) {
  const input = select(values, chosen, blank);
  return field(pointer, help, input, () => input.value || undefined);
}

export function flag(pointer, help, checked) {
  const input = element("input", { type: "checkbox", checked });
  return field(pointer, help, input, () => (input.checked === checked ? undefined : input.checked));
}

export function typed(pointer, help, { value = "", placeholder = "", suggestions = [], lines = 1 }, parse) {
  const input = lines > 1 ? element("textarea", { rows: lines, value, placeholder }) : element("input", { value, placeholder });
  const list = element("datalist", { id: `list-${++count}` }, ...suggestions.map((text) => element("option", { value: text })));
  if (suggestions.length) input.setAttribute("list", list.id);
  const read = () => {
    try {
      return input.value.trim() ? parse(input.value.trim()) : undefined;
    } catch (error) {
      throw new Refusal({ detail: error.message, errors: [{ pointer, detail: `This cannot be read: ${error.message}` }] });
    }
  };
  return field(pointer, help, input, read, list);
}

export function picker(pointer, help, names, chosen) {
  const picked = new Set(chosen);
  const many = names.length > MAX_CHECKBOXES;
  const state = many ? "selected" : "checked";
  const items = names.map((name) =>
    many ? element("option", { selected: picked.has(name) }, name) : element("input", { type: "checkbox", checked: picked.has(name) }),
  );
  const list = many
    ? element("select", { multiple: true, size: 8, "aria-label": titleOf(pointer) }, ...items)
    : element("div", { className: "choices" }, ...items.map((box, at) => element("label", {}, box, " ", names[at])));
  const setAll = (value) => () => {
    for (const item of items) item[state] = value;
    list.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const buttons = element("div", { className: "buttons" }, button("All", setAll(true)), button("None", setAll(false)));
  return group(pointer, help, [list, buttons], () => names.filter((_, at) => items[at][state]));
}

export function clearErrors(root) {
  for (const line of root.querySelectorAll(".error")) line.textContent = "";
  for (const input of root.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

function mark(node, text) {
  node.querySelector(":scope > .error").append(text, " ");
  for (let above = node.closest("details"); above; above = above.parentElement.closest("details")) above.open = true;
  const input = node.querySelector("input, select, textarea");
  input?.setAttribute("aria-invalid", "true");
  input?.focus();
}

// Shows a problem beside the field that it points at or names. Returns false if there is none.
export function showBeside(root, problem) {
  const nodes = [...root.querySelectorAll("[data-pointer]")];
  const within = (pointer) => nodes.findLast((node) => `${pointer}/`.startsWith(`${node.dataset.pointer}/`));
  const placed = (problem.errors ?? []).filter((fault) => within(fault.pointer));
  for (const fault of placed) mark(within(fault.pointer), fault.detail);
  if (placed.length) return placed.length === problem.errors.length;
  const quoted = [...problem.detail.matchAll(/`([\w.]+)/g)].map((match) => match[1].replaceAll(".", "/"));
  const words = [problem.option, ...quoted, problem.parts && "parts"].filter(Boolean);
  const named = words.map((word) => nodes.find((node) => node.dataset.pointer.endsWith(`/${word}`))).find(Boolean);
  if (named) mark(named, problem.detail);
  return Boolean(named);
}
