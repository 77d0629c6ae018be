// A form from a JSON schema of the OpenAPI document, so that a new analysis needs no code here.

import { json } from "./api.js";
import { choice, field, flag, group, picker, select, typed } from "./controls.js";
import { element } from "./dom.js";

function number(text) {
  if (!Number.isFinite(Number(text))) throw new Error(`'${text}' is not a number.`);
  return Number(text);
}

const listOf = (parse) => (text) => text.split(",").map((item) => parse(item.trim()));
const wordOrJson = (text) => (/^[[{"]|^-?[\d.]+$/.test(text) ? JSON.parse(text) : text);

function readAll(controls) {
  const entries = Object.entries(controls).map(([name, control]) => [name, control.read()]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export class FormBuilder {
  // `picked` remembers the chosen parts from one analysis to the next; `jobs` may hold models.
  constructor(document, dataset, picked = {}, jobs = []) {
    Object.assign(this, { schemas: document.components.schemas, dataset, picked, jobs });
  }

  resolve(schema) {
    const { $ref, anyOf, ...own } = schema;
    if ($ref) return { ...this.resolve(this.schemas[$ref.split("/").pop()]), description: undefined, ...own };
    const members = (anyOf ?? []).filter((member) => member.type !== "null");
    if (members.length === 1) return { ...this.resolve(members[0]), ...own };
    return members.length ? { ...own, anyOf: members } : own;
  }

  names(kind) {
    const { parts = [], metadata = [] } = this.dataset ?? {};
    return kind === "parts" ? parts : [...metadata, ...parts];
  }

  // Required fields come first, and more than three others fold away.
  object(schema, pointer, example = {}, skipped = []) {
    const { properties, required = [] } = this.resolve(schema);
    const names = Object.keys(properties).filter((name) => !skipped.includes(name));
    const make = (name) => this.control(properties[name], `${pointer}/${name}`, required.includes(name), example[name]);
    const controls = Object.fromEntries(names.map((name) => [name, make(name)]));
    const first = [...required, ...Object.keys(example)].filter((name) => names.includes(name) && name !== "seed");
    const others = names.filter((name) => !first.includes(name)).map((name) => controls[name].node);
    const folded = first.length && others.length > 3 ? [element("details", {}, element("summary", {}, "More options"), ...others)] : others;
    return { nodes: [...[...new Set(first)].map((name) => controls[name].node), ...folded], read: () => readAll(controls) };
  }

  control(given, pointer, required = false, example = undefined) {
    const schema = this.resolve(given);
    const help = schema.description ?? "";
    const items = schema.items && this.resolve(schema.items);
    if (schema.properties?.dataset) return this.data(schema, pointer, required || example !== undefined);
    if (pointer === "/model") return this.model(schema, pointer, example);
    if (schema.discriminator) return this.union(schema, pointer, required, example);
    if (schema.enum) return choice(pointer, help, schema.enum, schema.default, schema.default ? undefined : "(automatic)");
    if (schema.type === "boolean") return flag(pointer, help, schema.default ?? false);
    if (schema["x-names"]) return choice(pointer, help, this.names(schema["x-names"]), undefined, required ? "(choose)" : "(none)");
    if (items?.["x-names"] && this.dataset) {
      const { node, read } = picker(pointer, help, this.names(items["x-names"]), []);
      return { node, read: () => (read().length || required ? read() : undefined) };
    }
    const start = required || (!this.dataset && items) ? (example ?? schema.examples?.[0]) : undefined;
    const shown = { value: String(start ?? ""), placeholder: typeof schema.default?.[0] === "object" ? "" : String(schema.default ?? "") };
    const parser = (kind) => ({ number, integer: number, string: String })[kind?.type];
    if (parser(schema)) return typed(pointer, help, shown, parser(schema));
    if (parser(items)) return typed(pointer, `${help} Separate with commas.`, shown, listOf(parser(items)));
    if (schema.anyOf?.some((member) => member.type === "boolean")) return typed(pointer, help, shown, String);
    const suggestions = (schema.anyOf ?? []).flatMap((member) => member.enum ?? []);
    // An example names its own parts, so beside a dataset it is only a hint.
    const sample = start === undefined ? {} : { [this.dataset ? "placeholder" : "value"]: JSON.stringify(start), lines: 4 };
    const text = { placeholder: shown.placeholder, suggestions, ...sample };
    return typed(pointer, `${help} Lists and pairs as JSON, such as {"a": 1}.`, text, wordOrJson);
  }

  union(schema, pointer, required, example) {
    const { propertyName: tag, mapping } = schema.discriminator;
    const input = select(Object.keys(mapping), example?.[tag] ?? schema.default?.[tag], required || schema.default ? undefined : "(none)");
    const holder = element("div");
    let member;
    input.onchange = () => {
      member = input.value && this.object({ $ref: mapping[input.value] }, pointer, {}, [tag]);
      holder.replaceChildren(...(member.nodes ?? []));
    };
    input.onchange();
    return field(pointer, schema.description ?? "", input, () => (member ? { [tag]: input.value, ...member.read() } : undefined), holder);
  }

  data(schema, pointer, wanted) {
    const { parts = [], suspect_parts: suspect = [] } = this.dataset ?? {};
    const usual = parts.filter((part) => !suspect.includes(part));
    const half = Math.ceil(usual.length / 2);
    const start = this.picked[pointer] ?? { "/x": usual.slice(0, half), "/y": usual.slice(half) }[pointer] ?? usual;
    const chosen = picker(`${pointer}/parts`, "", parts, start);
    chosen.node.addEventListener("change", () => (this.picked[pointer] = chosen.read()));
    const zeros = this.control(schema.properties.zeros, `${pointer}/zeros`);
    const rest = this.object(schema, pointer, {}, ["dataset", "table", "metadata", "parts", "zeros"]);
    const folded = element("details", {}, element("summary", {}, "Leave out samples or rare parts"), ...rest.nodes);
    const read = () => {
      const all = chosen.read().length === parts.length;
      return { dataset: this.dataset?.id, parts: all ? undefined : chosen.read(), zeros: zeros.read(), ...rest.read() };
    };
    if (wanted) return group(pointer, schema.description ?? "", [chosen.node, zeros.node, folded], read);
    const used = element("input", { type: "checkbox" });
    const inner = element("div", { hidden: true }, chosen.node, zeros.node, folded);
    used.onchange = () => (inner.hidden = !used.checked);
    return field(pointer, schema.description ?? "", used, () => (used.checked ? read() : undefined), inner);
  }

  model(schema, pointer, example) {
    const fits = "alpha" in schema.properties ? /^folded\/fit$/ : /^models\/(power|logratios|elastic-net)$/;
    const jobs = this.jobs.filter((job) => job.status === "successful" && fits.test(job.analysis));
    const control = typed(pointer, "The `model` of a fit, as JSON.", { lines: 5 }, JSON.parse);
    const options = jobs.map((job) => element("option", { value: job.id }, `${job.analysis}, ${new Date(job.created).toLocaleString()}`));
    const source = element("select", { "aria-label": "Take the model from a past fit" }, ...options, element("option", { value: "" }, "(paste one)"));
    const area = control.node.querySelector("textarea");
    source.onchange = async () => {
      const result = source.value && (await json(`/v1/jobs/${source.value}/result`).catch(() => ""));
      area.value = result ? JSON.stringify(result.model) : "";
    };
    if (example) source.onchange();
    else source.value = "";
    area.before(source);
    return control;
  }
}
