"""Datasets, direct calls, jobs, downloads and problems over HTTP."""

import csv
import io
import json
import secrets
import zipfile
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from tests.data import EU_BUDGET, ROOT, compositions, inline
from tests.harness import eventually, numbers_of
from tests.jobs import ENDLESS, MEDIUM, QUICK, UNBROKEN
from workers.catalog import ANALYSES

TABLE = b"id,site,a,b,c\nS1,x,1,2,3\nS2,y,4,,6\nS3,x,7,0,9\n"
HOSTILE = ["<b>x</b>", "$a^$", "=1+1", "<r>&</r>"]


def assert_problem(response, status, code, *words):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["type"] == f"urn:coda:problem:{code}"
    assert all(word in response.json()["detail"] for word in words), response.text


def test_the_openapi_file_is_current(client):
    assert client.get("/openapi.json").json() == json.loads((ROOT / "openapi/openapi.json").read_text("utf-8")), (
        "run `make openapi`"
    )


@pytest.mark.parametrize("name", ANALYSES)
def test_every_documented_example_runs_and_a_job_equals_a_direct_call(client, name):
    example = ANALYSES[name].example | ({"seed": 3} if "seed" in ANALYSES[name].request.model_fields else {})
    plain = client.post(f"/v1/{name}", json=example)
    assert plain.status_code == (202 if ANALYSES[name].long else 200)
    first = client.result(plain.json()["id"]) if ANALYSES[name].long else plain.json()
    assert client.post(f"/v1/{name}", json=example, headers={"Prefer": "respond-async, wait=200"}).json() == first


def test_a_dataset_from_upload_to_deletion(client):
    created = client.post(
        "/v1/datasets", files={"file": ("t.csv", TABLE), "metadata": ("m.csv", b"id,age\nS3,5\nS1,4\n")}
    )
    dataset, path = created.json(), created.headers["location"]
    assert (created.status_code, dataset["filename"], dataset["metadata"]) == (201, "t.csv", ["site", "age"])
    assert (dataset["n_zeros"], dataset["n_missing"], dataset["expires"] > dataset["created"]) == (1, 1, True)
    assert client.get(path).json() == dataset
    assert client.get("/v1/datasets?limit=1").json()["datasets"][0]["id"] == dataset["id"]
    assert client.get(f"{path}/table").json()["values"][1] == [4, None, 6]
    assert client.patch(path, json={"keep": True}).json()["expires"] is None
    assert (
        client.post("/v1/transforms/clr", json={"data": {"dataset": dataset["id"], "parts": ["a", "c"]}}).status_code
        == 200
    )
    assert_problem(
        client.post("/v1/transforms/clr", json={"data": {"dataset": dataset["id"]}}), 422, "missing-value", "S2", "'b'"
    )
    assert client.delete(path).status_code == 204
    assert_problem(client.post("/v1/transforms/clr", json={"data": {"dataset": dataset["id"]}}), 404, "not-found")


def test_a_dry_run_stores_nothing(client):
    shown = client.post("/v1/datasets?dry_run=true&filename=dry", content=TABLE)
    assert (shown.status_code, shown.json()["id"], shown.json()["reading"]["delimiter"]) == (200, None, "comma")
    assert client.get("/v1/datasets?filename=dry").json()["datasets"] == []


@pytest.mark.parametrize(
    ("table", "more", "code", "words"),
    [
        ('"values":[[1,NaN]]', "", "invalid-request", ["finite", "S1", "Fe"]),
        ('"values":[[1,1e999]]', "", "invalid-request", ["finite", "S1", "Fe"]),
        ('"values":[[1,"2"]]', "", "invalid-request", ["number", "S1", "Fe"]),
        ('"values":[[1]]', "", "invalid-table", ["ragged", "S1"]),
        ('"values":[]', "", "invalid-request", ["at least 1"]),
        ('"values":[[1,2]]', ',"parts":["Si"]', "too-few-parts", ["2 parts"]),
        ('"values":[[1,2]]', ',"parts":["Si","fe"]', "unknown-part", ["'fe'", "'Fe'"]),
        ('"values":[[1,2]]', ',"parts":["Si","Si"]', "duplicate-names", ["'Si'"]),
        (
            '"values":[[1,2]]',
            ',"zeros":{"method":"constant","value":-1}',
            "invalid-request",
            ["`data.zeros.value`", "greater"],
        ),
        ('"values":[[1,2]]', ',"colour":1', "invalid-request", ["`data.colour`", "Unknown"]),
    ],
)
def test_bad_requests_name_their_cause(client, table, more, code, words):
    body = f'{{"data":{{"table":{{"columns":["Si","Fe"],"rows":["S1"],{table}}}{more}}}}}'
    for prefer in ("", "respond-async"):
        assert_problem(client.post("/v1/transforms/clr", content=body, headers={"Prefer": prefer}), 422, code, *words)


def test_other_errors_are_problems_too(client):
    assert_problem(client.post("/v1/lra", content="{"), 400, "malformed-request")
    assert_problem(client.post("/v1/lra", content="[" * 100_000), 400, "malformed-request", "200 deep")
    assert_problem(client.get("/v1/lra"), 405, "method-not-allowed")
    assert_problem(client.get("/v1/nothing"), 404, "not-found")
    assert_problem(client.post("/v1/datasets?shet=1", content=TABLE), 422, "invalid-request", "shet")
    assert_problem(client.post("/v1/datasets", files={"table": TABLE}), 422, "invalid-request", "`file`")
    assert_problem(client.post("/v1/datasets", content=bytes(21 << 20)), 413, "too-large")
    assert_problem(client.post("/v1/datasets", content=iter([bytes(1 << 20)] * 21)), 413, "too-large")


def test_cost_is_judged_before_queueing(client):
    data = inline(compositions(4000, 3))
    assert_problem(client.post("/v1/distances", json={"data": data}), 422, "too-heavy", "respond-async")
    endless = {"data": inline(compositions(4000, 20)), "replicates": 100_000, "grid": np.linspace(-1, 1, 401).tolist()}
    assert_problem(client.post("/v1/folded/alpha-test", json=endless), 422, "too-costly")


def test_events_follow_a_job_to_its_end(client):
    job_id = client.submit(*MEDIUM)
    with client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        states = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    progress = [state["progress"] for state in states]
    assert progress == sorted(progress)
    assert (len(set(progress)) > 3, progress[-1], states[-1]["status"]) == (True, 100, "successful")


def test_a_short_job_overtakes_a_long_one(client):
    waited = client.post(f"/v1/{ENDLESS[0]}", json=ENDLESS[1], headers={"Prefer": "wait=1"})
    path = waited.headers["location"]
    assert (waited.status_code, client.result(client.submit(*QUICK))["draws"]) == (202, 1000)
    assert_problem(client.get(f"{path}/result"), 409, "result-not-ready")
    assert client.delete(path).json()["status"] == "dismissed"
    assert_problem(client.get(f"{path}/result"), 410, "dismissed")


def test_long_steps_let_a_short_job_past_and_end_on_dismissal_and_a_deleted_dataset_breaks_no_job(server, client):
    blockers = [client.submit(*UNBROKEN) for _ in range(2)]
    eventually(lambda: all(client.job(job_id)["status"] == "running" for job_id in blockers))
    dataset, worker, held = client.upload(EU_BUDGET.read_bytes()), server.role("worker"), server.pool()
    # No spare process can take the job before its dataset is gone.
    worker.suspend()
    try:
        waiting = client.submit("lra", {"data": {"dataset": dataset}})
        client.delete(f"/v1/datasets/{dataset}")
        assert client.job(waiting)["status"] == "accepted"
    finally:
        worker.resume()
    assert client.ended(waiting)["status"] == "successful"
    assert [client.job(job_id)["status"] for job_id in blockers] == ["running"] * 2
    for job_id in blockers:
        client.delete(f"/v1/jobs/{job_id}")
    eventually(lambda: not any(process.is_running() for process in held), 30)


def test_a_failed_job_answers_with_its_problem(client):
    outside = {"coordinates": {"columns": ["a", "b"], "values": [[50, -50]]}, "alpha": 1}
    job = client.ended(client.submit("transforms/alpha/inverse", outside))
    assert_problem(response := client.get(f"/v1/jobs/{job['id']}/result"), 422, "outside-simplex")
    assert (job["status"], job["problem"]["detail"]) == ("failed", response.json()["detail"])


@pytest.mark.parametrize(
    ("path", "body", "other"),
    [
        ("/v1/datasets", TABLE, TABLE + b"S4,x,1,1,1\n"),
        (f"/v1/{QUICK[0]}", json.dumps(QUICK[1]), json.dumps(MEDIUM[1])),
    ],
    ids=["upload", "submission"],
)
def test_concurrent_retries_make_one_record(client, path, body, other):
    headers = {"Idempotency-Key": secrets.token_hex()}
    with ThreadPoolExecutor(8) as pool:
        assert (
            len(set(pool.map(lambda _: client.post(path, content=body, headers=headers).json()["id"], range(16)))) == 1
        )
    assert_problem(client.post(path, content=other, headers=headers), 422, "idempotency-conflict")


def test_lists_page_and_filter(client):
    run = secrets.token_hex()
    ids = [
        client.submit(QUICK[0], QUICK[1] | {"job": {"reference": f"{run}-{n}", "labels": {"run": run}}})
        for n in range(5)
    ]
    first = client.get("/v1/jobs", params={"label": f"run={run}", "limit": 3}).json()
    second = client.get("/v1/jobs", params={"label": f"run={run}", "cursor": first["next_cursor"]}).json()
    assert ([job["id"] for job in first["jobs"] + second["jobs"]], second["next_cursor"]) == (ids[::-1], None)
    assert [job["id"] for job in client.get("/v1/jobs", params={"reference": f"{run}-2"}).json()["jobs"]] == [ids[2]]
    assert client.get("/v1/jobs", params={"label": f"run={run}", "status": "failed"}).json()["jobs"] == []


def test_tables_travel_as_npy(client):
    np.save(stream := io.BytesIO(), x := compositions(150_000, 8))
    answer = client.post(
        "/v1/transforms/closure?format=npy", json={"data": {"dataset": client.upload(stream.getvalue())}}
    )
    np.testing.assert_allclose(np.load(io.BytesIO(answer.content)), x / x.sum(axis=1, keepdims=True))


def test_names_stay_text_in_every_download(client):
    job_id = client.submit("lra", {"data": inline(compositions(4, 4), HOSTILE), "job": {"reference": "<i>"}})
    result, base = client.result(job_id), f"/v1/jobs/{job_id}"
    rows = list(csv.reader(io.StringIO(client.get(f"{base}/result?format=csv&table=weights").text)))
    assert rows == [["parts", "weights"], *([name, "0.25"] for name in ("<b>x</b>", "$a^$", "'=1+1", "<r>&</r>"))]
    workbook = io.BytesIO(client.get(f"{base}/result?format=xlsx").content)
    assert not any(b"<f>" in zipfile.ZipFile(workbook).read(name) for name in zipfile.ZipFile(workbook).namelist())
    workbook.seek(0)
    sheet = CalamineWorkbook.from_filelike(workbook).get_sheet_by_name("part_coordinates.standard").to_python()
    assert [row[0] for row in sheet[1:]] == HOSTILE
    np.testing.assert_allclose([row[1:] for row in sheet[1:]], result["part_coordinates"]["standard"]["values"])
    assert set(HOSTILE) <= set(ElementTree.fromstring(client.get(f"{base}/figures/biplot.svg").content).itertext())
    assert client.get(f"{base}/figures/biplot.png").content.startswith(b"\x89PNG")
    assert client.get(f"{base}/figures/biplot.pdf").content.startswith(b"%PDF")
    page = client.get(f"{base}/report").text
    assert (
        "&lt;b&gt;x&lt;/b&gt;" in page,
        "<b>" in page,
        "<i>" in page,
        "http" in page.replace("http-equiv", "").split("base64")[0],
    ) == (True, False, False, False)
    assert str(result["provenance"]["seed"]) in page


def test_vectors_are_labelled_by_their_own_names_when_lengths_coincide(client):
    answer = client.post("/v1/zeros/patterns?format=csv&table=zeros_by_sample", json={"data": inline([[0, 1], [0, 2]])})
    assert answer.text.split() == ["samples,zeros_by_sample", "s0,1", "s1,1"]


def test_logs_and_metrics_follow_a_request_to_its_job(server, client):
    before, job_id = (
        client.metric('coda_jobs_total{status="successful"}'),
        client.submit(*QUICK, **{"X-Request-ID": "trace-1"}),
    )
    assert numbers_of(client.result(job_id))["draws"] == 1000
    assert client.metric('coda_jobs_total{status="successful"}') > before
    assert client.metric('coda_requests_total{route="/v1/jobs/{job_id}",status="200"}') >= 1

    def loggers():
        return {
            entry["logger"]
            for entry in server.entries()
            if (entry.get("request_id"), entry.get("job_id")) == ("trace-1", job_id)
        }

    eventually(lambda: loggers() == {"service.access", "workers.stepper"})
