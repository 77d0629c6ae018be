# Set CODA_API_KEYS, then: docker compose up --build --scale worker=3
x-coda: &coda
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    CODA_REDIS_URL: redis://redis:6379/0
    CODA_API_KEYS: ${CODA_API_KEYS:?Set CODA_API_KEYS to one or more name:key entries}
    CODA_WEBHOOK_HOSTS: ${CODA_WEBHOOK_HOSTS:-}
    CODA_WEBHOOK_SECRET: ${CODA_WEBHOOK_SECRET:-}
    CODA_CORS_ORIGINS: ${CODA_CORS_ORIGINS:-}
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *coda
    command: [api]
    ports:
      - "${CODA_PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      # Readiness also needs Redis and a worker's heartbeat.
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/ready', timeout=4)"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *coda
    command: [worker, --workers, "2"]

  redis:
    image: valkey/valkey:8-alpine
    restart: unless-stopped
    command: [valkey-server, --appendonly, "yes", --appendfsync, always, --maxmemory, 4gb, --maxmemory-policy, noeviction]
    volumes:
      - store:/data
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      retries: 30

volumes:
  store:
