#!/bin/sh
# A worker for `woatune serve`, in shell. Start as many as you like:  sh curl_worker.sh [URL]
set -eu
studies="${1:-http://127.0.0.1:8000}/studies"

# Prints the reply and then its status. Retries ride out a restart of the server.
post() {
    curl -sS --retry 10 --retry-connrefused -w ' %{http_code}' \
        -H "Authorization: Bearer ${WOATUNE_TOKEN:-none}" -d "$2" "$studies$1"
}
expect_success() {
    case "$1" in *" 20"[01]) ;; *) echo "$1" >&2; exit 1 ;; esac
}
field() {
    echo "$trial" | sed "s/.*\"$1\":\([^,}]*\).*/\1/"
}

expect_success "$(post "" '{"name": "shell", "n_trials": 20, "direction": "minimize",
    "space": {"x": {"type": "float", "low": -5, "high": 5}}}')"

while trial=$(post /shell/ask '{}'); do
    case "$trial" in
        *" 410") break ;;              # the study is finished
        *" 409") sleep 1; continue ;;  # other workers hold the last trials
    esac
    expect_success "$trial"
    value=$(LC_ALL=C awk -v x="$(field x)" 'BEGIN { print (x - 2) ^ 2 }')  # your training goes here
    expect_success "$(post /shell/tell "{\"number\": $(field number), \"value\": $value}")"
done

curl -sS -H "Authorization: Bearer ${WOATUNE_TOKEN:-none}" "$studies/shell"
