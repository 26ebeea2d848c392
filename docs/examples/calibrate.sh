#!/usr/bin/env bash
# Calibrate a 100 µl pipette with mosquitto_pub and mosquitto_sub alone.
# Start `aliquot demo`, then: REPEATS=3 bash docs/examples/calibrate.sh
set -euo pipefail
bench=${BENCH:-demo} repeats=${REPEATS:-10}
broker=(-h "${MQTT_HOST:-127.0.0.1}" -p "${MQTT_PORT:-1883}" -q 1)

# One subscription for all answers, made before the first request.
exec 3< <(exec mosquitto_sub "${broker[@]}" -R -t "aliquot/$bench/response/+" -t "aliquot-sim/$bench/response/+")
listener=$!
trap 'kill "$listener" 2>/dev/null || true' EXIT

# ask ROOT COMMAND [KEYS] [SECONDS] leaves the reply in $answer. After that many seconds of silence it sends
# the same again, which is safe. The default is longer than the bench waits for a restless pan.
count=0
ask() {
    local transaction="sh-$$-$RANDOM-$((++count))"
    for _ in 1 2 3 4 5; do
        # Only the answer tells whether a request has arrived, so a failure here is not the end.
        mosquitto_pub "${broker[@]}" -t "$1/$bench/request/$2" \
            -m "{\"transaction\": \"$transaction\"${3:+, $3}}" || true
        while read -r -t "${4:-40}" -u 3 answer; do
            [[ $answer == *"\"$transaction\""* ]] || continue
            [[ $answer =~ \"status\":\ ?\"ok\" ]] && return
            echo "$answer" >&2
            exit 1
        done
    done
    echo "No answer to $2 on $1/$bench. Start \`aliquot demo\`, or set BENCH." >&2
    exit 1
}

# The first value of that key in $answer. For more than this, use jq.
value() { [[ $answer =~ \"$1\":\ ?\"?([^\",}]*) ]] && echo "${BASH_REMATCH[1]}"; }

ask aliquot ping "" 1 # repeated until the subscription stands
ask aliquot start '"device": {"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100},
    "auto_finish": false, "repeats": '"$repeats"
run_id=$(value run_id)
for ((n = 1; n <= repeats; n++)); do
    ask aliquot tare
    ask aliquot-sim deliver '"volume_ul": 100' # your robot's move goes here
    ask aliquot delivered # answered at once; `gross` would wait, and answer with the mass
    echo "Delivered $n of $repeats"
done
ask aliquot finish # waits for the last mass to settle
ask aliquot get_run "\"run_id\": \"$run_id\""
echo "$(value certificate_number): $(value verdict)"
