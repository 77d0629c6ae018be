// Step 3: follow a job, then show its finding, figures, tables and downloads.

import { call, download, isActive, json, states } from "./api.js";
import { button, byId, element, table, warningList } from "./dom.js";

const MAX_TABLES = 60;
let watching = new AbortController();

async function show(job, signal, guarded) {
  const base = `/v1/jobs/${job.id}`;
  const stem = job.analysis.replaceAll("/", "-");
  const save = (text, path, name) => button(text, guarded("result-error", () => download(path, `${stem}${name}`)));
  const buttons = (...children) => element("div", { className: "buttons" }, ...children);
  const overview = await json(`${base}/tables`);
  if (signal.aborted) return;
  const figures = job.links.filter((link) => link.rel === "figure");
  const images = figures.map((link) => element("img", { alt: link.title }));
  const pictures = figures.map(({ href, title }, at) => {
    const files = ["svg", "png", "pdf"].map((kind) => [kind.toUpperCase(), href.replace(/svg$/, kind)]);
    const saves = files.map(([text, path]) => save(text, path, `-${path.split("/").pop()}`));
    return element("figure", {}, images[at], element("figcaption", { className: "buttons" }, title, ...saves));
  });
  const tables = overview.tables.slice(0, MAX_TABLES).map(({ name, header, cells, n_rows: rows, n_columns: columns }, at) => {
    const cut = rows > cells.length || columns > header.length;
    const csv = save("CSV", `${base}/result?${new URLSearchParams({ format: "csv", table: name })}`, `-${name}.csv`);
    const title = element("summary", {}, `${name} (${rows} × ${columns})`);
    return element("details", { open: at === 0 }, title, table(name, header, cells), buttons(csv, cut && "Only the start is shown."));
  });
  const files = buttons(
    save("Report", `${base}/report`, ".html"),
    save("Excel", `${base}/result?format=xlsx`, ".xlsx"),
    save("JSON", `${base}/result`, ".json"),
  );
  const finding = element("p", { className: "finding" }, overview.summary);
  byId("result").replaceChildren(element("div", {}, finding, warningList(overview.warnings), files, ...pictures, ...tables));
  for (const [at, image] of images.entries()) {
    if (!signal.aborted) image.src = URL.createObjectURL(await (await call(figures[at].href)).blob());
  }
}

export async function watch(job, title, guarded, onEnd) {
  watching.abort();
  const { signal } = (watching = new AbortController());
  for (const image of byId("result").querySelectorAll("img")) URL.revokeObjectURL(image.src);
  byId("result").replaceChildren();
  byId("result-title").focus();
  byId("cancel").onclick = guarded("result-error", () => call(`/v1/jobs/${job.id}`, { method: "DELETE" }));
  for await (job of states(job, signal)) {
    if (signal.aborted) return;
    byId("running").hidden = !isActive(job);
    byId("progress").value = job.progress;
    byId("status").textContent = `${title}: ${job.status}${job.reference ? `, on ${job.reference}` : ""}.`;
  }
  if (signal.aborted) return;
  await onEnd();
  if (job.problem) byId("result-error").textContent = job.problem.detail;
  if (job.status === "successful") await show(job, signal, guarded);
}
