#!/bin/sh
# Upload a table, run a quick analysis and a job, and save a figure. Usage: curl.sh [URL]
set -eu
url=${1:-http://127.0.0.1:8000}
call() { curl --silent --show-error --fail-with-body "$@"; }
field() { python3 -c "import json, sys; print(json.load(sys.stdin)['$1'])"; }

dataset=$(call -F "file=@$(dirname "$0")/eu_budget.csv" "$url/v1/datasets" | field id)

# A quick analysis answers with its result.
call "$url/v1/lra" --json '{"data": {"dataset": "'"$dataset"'"}, "weights": "mean"}' | field summary

# A long one answers with a job. Its stream of events ends when it does.
job=$(call "$url/v1/coherence" --json '{
  "data": {"dataset": "'"$dataset"'"},
  "transform": {"name": "chipower", "power": 0.25},
  "seed": 1
}' | field id)
call --no-buffer "$url/v1/jobs/$job/events" | grep -o '"status":"[a-z]*","progress":[0-9]*'
call "$url/v1/jobs/$job/result" | field summary
call "$url/v1/jobs/$job/figures/coherence.svg" --output coherence.svg
