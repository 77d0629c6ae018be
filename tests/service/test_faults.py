"""Real processes, really killed."""

import io
import signal

import numpy as np
import psutil
import pytest

from tests.data import EU_BUDGET, compositions
from tests.harness import Server, eventually, numbers_of
from tests.jobs import ENDLESS, MEDIUM, QUICK, UNBROKEN


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("victim")) as running:
        yield running


@pytest.fixture(scope="module")
def undisturbed(victim):
    """The result, and its number of blocks."""
    before = victim.client.metric("coda_blocks_total")
    result = victim.client.result(victim.client.submit(*MEDIUM))
    return numbers_of(result), victim.client.metric("coda_blocks_total") - before


def busy(server):
    """The pool processes that hold a step."""
    return [psutil.Process(int(name.rpartition(b"-")[2])) for name in server.redis().hkeys("coda:claims")]


def restart_all(server):
    server.kill()
    server.start()


def stop_and_start(server):
    family = server.family()
    assert server.stop() == 0
    assert not [member for member in family if member.is_running() and member.status() != "zombie"]
    server.start()


FAULTS = {
    "pool process": lambda server: eventually(lambda: busy(server))[0].kill(),
    "worker": lambda server: server.role("worker").kill(),
    "api": lambda server: server.role("api").kill(),
    "store": lambda server: server.role("store").kill(),
    "everything": restart_all,
    "graceful stop": stop_and_start,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_job_and_a_dataset_survive(victim, undisturbed, fault):
    client = victim.client
    dataset, before = client.upload(EU_BUDGET.read_bytes()), client.metric("coda_blocks_total")
    job_id = client.submit(*MEDIUM)
    eventually(lambda: client.job(job_id)["progress"] > 15)
    FAULTS[fault](victim)
    eventually(lambda: client.get(f"/v1/jobs/{job_id}").json().get("status") == "successful")
    assert (numbers_of(client.result(job_id)), client.metric("coda_blocks_total") - before) == undisturbed
    assert client.post("/v1/describe", json={"data": {"dataset": dataset}}).json()["n_samples"] == 30


def test_a_job_that_keeps_losing_its_process_fails_after_three_attempts(victim):
    job_id, killed = victim.client.submit(*UNBROKEN), []
    for _ in range(3):
        killed.append(eventually(lambda: next((process for process in busy(victim) if process not in killed), None)))
        assert victim.client.job(job_id)["status"] == "running"
        killed[-1].kill()
    assert victim.client.ended(job_id)["problem"]["type"].endswith("worker-lost")
    assert victim.client.result(victim.client.submit(*QUICK))


def test_while_the_store_is_away_the_api_answers_503(victim):
    supervisor, client = psutil.Process(victim.process.pid), victim.client
    supervisor.send_signal(signal.SIGSTOP)
    try:
        victim.role("store").kill()
        answers = [
            client.post(f"/v1/{QUICK[0]}", json=QUICK[1]),
            client.post("/v1/datasets", content="a,b\n1,2"),
            client.get("/v1/jobs"),
            client.get("/ready"),
        ]
        assert [(answer.status_code, answer.headers["retry-after"]) for answer in answers] == [(503, "2")] * 4
        assert client.get("/health").status_code == 200
    finally:
        supervisor.send_signal(signal.SIGCONT)
    client.wait_ready()
    assert client.result(client.submit(*QUICK))


def test_a_full_store_refuses_new_data_and_finishes_accepted_work(victim):
    client, redis, stored = victim.client, victim.redis(), []
    redis.config_set("maxmemory", redis.info("memory")["used_memory"] + (20 << 20))
    job_id = client.submit(*MEDIUM)
    np.save(stream := io.BytesIO(), compositions(500, 500))
    while (answer := client.post("/v1/datasets", content=stream.getvalue())).status_code == 201:
        stored.append(answer.json()["id"])
    assert (answer.status_code, answer.json()["type"]) == (503, "urn:coda:problem:storage-full")
    assert client.result(job_id)
    assert all(client.get(f"/v1/datasets/{dataset}/table?format=npy").is_success for dataset in stored)
    for dataset in stored:
        client.delete(f"/v1/datasets/{dataset}")
    eventually(lambda: client.post("/v1/datasets", content=stream.getvalue()).status_code == 201)
    redis.config_set("maxmemory", 0)


def test_a_killed_supervisor_leaves_no_process_behind(victim):
    victim.client.submit(*UNBROKEN)
    eventually(lambda: busy(victim))
    family = victim.family()
    victim.process.kill()
    victim.process.wait()
    eventually(lambda: all(not member.is_running() or member.status() == "zombie" for member in family))
    victim.start()
    assert (
        victim.client.delete("/v1/jobs/" + victim.client.get("/v1/jobs").json()["jobs"][0]["id"]).json()["status"]
        == "dismissed"
    )


def test_a_job_past_its_memory_limit_fails(tmp_path):
    with Server(tmp_path, max_job_memory="20MB") as server:
        assert server.client.ended(server.client.submit(*ENDLESS))["problem"]["type"].endswith("memory-limit")


def test_a_job_past_its_time_limit_fails(tmp_path):
    """Its estimate is within the limit, and then its process hangs."""
    with Server(tmp_path, max_job_seconds=6) as server:
        job_id = server.client.submit(*MEDIUM)
        eventually(lambda: len(busy(server)) == 2)
        for process in server.role("worker").children():
            process.suspend()
        assert server.client.ended(job_id)["problem"]["type"].endswith("time-limit")
        assert server.client.result(server.client.submit(*QUICK))
