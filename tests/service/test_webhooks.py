"""Delivery to a receiver on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from tests.harness import Server, eventually
from tests.jobs import ENDLESS, QUICK

SECRET = "whsec_" + "QUJD" * 8


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        event = Webhook(SECRET).verify(self.rfile.read(int(self.headers["content-length"])), dict(self.headers))
        self.server.calls.append((self.path, self.headers["webhook-id"], event))
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 204)
        self.send_header("Location", "/elsewhere")
        self.end_headers()


@pytest.fixture
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        listening.calls, listening.statuses = [], []
        listening.job = {
            "job": {
                "reference": "B-7",
                "webhook": {"url": f"http://127.0.0.1:{listening.server_port}/hook", "secret": SECRET},
            }
        }
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        yield listening
        listening.shutdown()


def delivery(client, job_id, state):
    return eventually(lambda: (found := client.job(job_id)["webhook"])["state"] == state and found)


def test_a_signed_event_is_retried_and_follows_no_redirect(client, receiver):
    receiver.statuses += [307]
    job_id = client.submit(QUICK[0], QUICK[1] | receiver.job)
    assert delivery(client, job_id, "delivered")["attempts"] == 2
    first, second = receiver.calls
    assert first == second
    assert (first[0], first[2]["type"], first[2]["data"]["reference"]) == ("/hook", "job.successful", "B-7")
    assert SECRET not in client.get(f"/v1/jobs/{job_id}").text + client.get(first[2]["data"]["result"]).text


def test_a_refusing_receiver_does_not_fail_the_job(client, receiver):
    receiver.statuses += [410]
    job_id = client.submit(QUICK[0], QUICK[1] | receiver.job)
    assert (delivery(client, job_id, "failed")["last_error"], client.job(job_id)["status"]) == (
        "HTTP 410",
        "successful",
    )


def test_dismissal_is_told(client, receiver):
    client.delete(f"/v1/jobs/{client.submit(ENDLESS[0], ENDLESS[1] | receiver.job)}")
    assert eventually(lambda: receiver.calls)[0][2]["type"] == "job.dismissed"


def test_a_delivery_survives_a_crash_and_keeps_to_the_allow_list(tmp_path, receiver):
    with Server(tmp_path, webhook_hosts=f"127.0.0.1:{receiver.server_port}") as server:
        unlisted = {"job": {"webhook": {"url": f"{server.url}/health", "secret": SECRET}}}
        assert (
            server.client.post(f"/v1/{QUICK[0]}", json=QUICK[1] | unlisted).json()["type"].endswith("webhook-refused")
        )
        receiver.statuses += [500, 500]
        job_id = server.client.submit(QUICK[0], QUICK[1] | receiver.job)
        eventually(lambda: server.client.job(job_id)["webhook"]["attempts"] == 2)
        server.kill()
        server.start()
        assert delivery(server.client, job_id, "delivered")["attempts"] == 3
