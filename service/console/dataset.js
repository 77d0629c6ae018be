// Step 1: upload a file, show how it was read, and read it again with corrections.

import { call, json } from "./api.js";
import { clearErrors, showBeside } from "./controls.js";
import { byId, element, table, warningList } from "./dom.js";
import { FormBuilder } from "./form.js";

function view(dataset) {
  const { notes, converted, sheets, ...reading } = dataset.reading;
  const facts = Object.entries(reading).filter(([, value]) => value !== null && value.length !== 0);
  const { columns, rows, values } = dataset.preview;
  const size = `${dataset.n_samples} samples, ${dataset.n_parts} parts, ${dataset.n_zeros} zeros`;
  return element(
    "div",
    {},
    element("p", {}, element("strong", {}, dataset.filename ?? ""), `: ${size}.`),
    element("small", {}, facts.map(([name, value]) => `${name.replaceAll("_", " ")}: ${value}`).join(" · ")),
    dataset.metadata.length > 0 && element("small", {}, `metadata: ${dataset.metadata.join(", ")}`),
    warningList(dataset.warnings),
    table("The first samples", ["", ...columns], rows.map((name, at) => [name, ...values[at]])),
    notes.length > 0 && element("details", {}, element("summary", {}, "Lines that are not data"), element("pre", {}, notes.join("\n"))),
  );
}

export function startDataset(document, guarded, onChange) {
  const parameters = document.paths["/v1/datasets"].post.parameters.filter((parameter) => parameter.in === "query");
  const properties = Object.fromEntries(parameters.map((parameter) => [parameter.name, parameter.schema]));
  let file, options, latest = 0;

  const upload = guarded("data-error", async () => {
    const turn = ++latest;
    clearErrors(byId("reading-form"));
    byId("dataset").textContent = "Reading…";
    onChange(null);
    try {
      const pairs = Object.entries(options.read()).flatMap(([name, value]) => [value].flat().map((item) => [name, item]));
      const body = new FormData();
      body.append("file", file);
      if (byId("metadata").files.length) body.append("metadata", byId("metadata").files[0]);
      const dataset = await json(`/v1/datasets?${new URLSearchParams(pairs)}`, { method: "POST", body });
      if (turn !== latest) return;
      byId("dataset").replaceChildren(view(dataset));
      onChange(dataset);
    } catch (error) {
      if (turn !== latest) return;
      byId("dataset").textContent = "";
      if (!error.problem || !showBeside(byId("reading-form"), error.problem)) throw error;
    }
  });

  function take(chosen) {
    if (!chosen) return;
    file = chosen;
    options = new FormBuilder(document).object({ properties }, "", {}, ["filename", "dry_run"]);
    byId("reading-fields").replaceChildren(...options.nodes);
    byId("metadata").value = "";
    Object.assign(byId("correct"), { hidden: false, open: false });
    upload();
  }

  byId("file").onchange = (event) => take(event.target.files[0]);
  byId("example").onclick = guarded("data-error", async () => {
    take(new File([await (await call("/console/eu_budget.csv")).blob()], "eu_budget.csv"));
  });
  byId("reading-form").onsubmit = (event) => {
    event.preventDefault();
    upload();
  };
  for (const type of ["dragover", "dragleave", "drop"]) {
    window.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").classList.toggle("over", type === "dragover");
      if (type === "drop") take(event.dataTransfer.files[0]);
    });
  }
}
