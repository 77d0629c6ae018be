// Elements are built from text nodes, never from markup, so that names in the data stay text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name in node && name !== "list") node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

export const button = (text, onclick) => element("button", { type: "button", onclick }, text);

export const warningList = (warnings) =>
  warnings.length > 0 && element("ul", { className: "warnings" }, ...warnings.map((text) => element("li", {}, text)));

function cellText(value) {
  if (value === null) return "–";
  return typeof value === "number" && !Number.isInteger(value) ? String(Number(value.toPrecision(6))) : String(value);
}

export function table(name, header, rows) {
  const head = element("tr", {}, ...header.map((text) => element("th", { scope: "col" }, text)));
  const body = rows.map((row) => element("tr", {}, ...row.map((value) => element("td", {}, cellText(value)))));
  const region = { className: "scroll", tabIndex: 0, role: "region", "aria-label": name };
  return element("div", region, element("table", {}, head, ...body));
}
