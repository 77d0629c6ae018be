// Ties the steps together: the key, the choice of analysis, its submission, and the list of jobs.

import { Refusal, asCurl, json, key } from "./api.js";
import { clearErrors, showBeside } from "./controls.js";
import { startDataset } from "./dataset.js";
import { button, byId, element } from "./dom.js";
import { FormBuilder } from "./form.js";
import { watch } from "./result.js";

const state = { analyses: new Map(), dataset: null, picked: {}, jobs: [], cursor: null, form: null };
const openapi = await json("/openapi.json");

// Wraps an action so that a refusal shows at the given place, or beside the key if that is what is wrong.
const guarded = (place, action) => async (event) => {
  byId(place).textContent = "";
  try {
    await action(event);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    byId(error.problem.status === 401 ? "key-error" : place).textContent = error.message;
    if (error.problem.status === 401) byId("key").focus();
  }
};

const chosen = () => state.analyses.get(byId("analysis").value);
const titleOf = (job) => state.analyses.get(job.analysis)?.title ?? job.analysis;
const open = (job) => guarded("result-error", () => watch(job, titleOf(job), guarded, listJobs))();

function request() {
  const body = state.form.read();
  const others = [body.response, body.group, ...(body.covariates ?? [])];
  for (const data of [body.data, body.x]) {
    if (data?.parts) data.parts = data.parts.filter((part) => !others.includes(part));
  }
  return body;
}

function showCurl() {
  try {
    byId("curl").textContent = state.form ? asCurl(`/v1/${chosen().name}`, request()) : "";
  } catch (error) {
    byId("curl").textContent = error.message;
  }
}

function buildForm() {
  const analysis = chosen();
  if (!analysis) return;
  const { schema } = openapi.paths[`/v1/${analysis.name}`].post.requestBody.content["application/json"];
  const dataset = "coordinates" in analysis.example ? null : state.dataset;
  state.form = new FormBuilder(openapi, dataset, state.picked, state.jobs).object(schema, "", analysis.example, ["job"]);
  byId("about").textContent = analysis.description;
  byId("analysis-fields").replaceChildren(...state.form.nodes);
  byId("analysis-error").textContent = "";
  showCurl();
}

async function submit() {
  clearErrors(byId("analysis-form"));
  try {
    const body = request();
    const usesData = body.data || body.x;
    if (usesData && !state.dataset) throw new Refusal({ detail: "Choose a file, or take the example, in step 1." });
    body.job = { reference: usesData ? state.dataset.filename?.slice(0, 200) : undefined };
    const headers = { "Content-Type": "application/json", Prefer: "respond-async" };
    open(await json(`/v1/${chosen().name}`, { method: "POST", headers, body: JSON.stringify(body) }));
    await listJobs();
  } catch (error) {
    if (!error.problem || !showBeside(byId("analysis-fields"), error.problem)) throw error;
  }
}

async function listJobs(cursor) {
  const page = await json(`/v1/jobs?limit=15${cursor ? `&cursor=${cursor}` : ""}`);
  state.jobs = [...(cursor ? state.jobs : []), ...page.jobs];
  state.cursor = page.next_cursor;
  byId("more").hidden = state.cursor === null;
  const line = (job) => [job.reference, new Date(job.created).toLocaleString(), job.status].filter(Boolean).join(" · ");
  byId("jobs").replaceChildren(...state.jobs.map((job) => element("li", {}, button(titleOf(job), () => open(job)), " ", line(job))));
}

const connect = guarded("key-error", async () => {
  const { analyses } = await json("/v1/analyses");
  state.analyses = new Map(analyses.map((analysis) => [analysis.name, analysis]));
  const groups = [...new Set(analyses.map((analysis) => analysis.question))].map((label) => {
    const members = analyses.filter((analysis) => analysis.question === label);
    return element("optgroup", { label }, ...members.map(({ name, title }) => element("option", { value: name }, title)));
  });
  byId("analysis").replaceChildren(...groups);
  buildForm();
  await listJobs();
});

const onSubmit = (action) => (event) => {
  event.preventDefault();
  action();
};

byId("key").value = key.get();
byId("key-form").onsubmit = onSubmit(() => {
  key.set(byId("key").value.trim());
  connect();
});
byId("analysis").onchange = buildForm;
byId("analysis-form").onsubmit = onSubmit(guarded("analysis-error", submit));
for (const type of ["input", "change"]) byId("analysis-fields").addEventListener(type, showCurl);
byId("as-curl").ontoggle = showCurl;
byId("more").onclick = guarded("result-error", () => listJobs(state.cursor));
startDataset(openapi, guarded, (dataset) => {
  Object.assign(state, { dataset, picked: {} });
  buildForm();
});
await connect();
document.body.dataset.ready = "true";
