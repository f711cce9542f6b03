# shellcheck shell=bash
# One job at a time beside a script's own work, for `run` and `.ci/run`. It takes the EXIT trap.

# Starts a command in a process group of its own, and keeps its output for later. The group's id is
# in the file $background/group only while it runs, since another may be given that id afterwards.
start_background() {
    background_command=$*
    background=$(mktemp -d)
    trap abandon_background EXIT
    set -m
    (
        group=$BASHPID
        end_with_script "$group" &
        trap 'rm -f "$background/group"; kill $! 2>/dev/null || true' EXIT
        echo "$group" >"$background/group"
        "$@"
    ) </dev/null >"$background/output" 2>&1 &
    background_pid=$!
    set +m
    until [ -s "$background/group" ] || ! kill -0 "$background_pid" 2>/dev/null; do
        sleep 0.01
    done
}

# For when the script is killed with no chance to run its trap.
end_with_script() {
    while kill -0 $$ 2>/dev/null; do
        sleep 1
    done
    rm -rf "$background"
    kill -- "-$1"
}

# Waits for the job, shows its output and returns its status.
finish_background() {
    local status=0
    wait "$background_pid" || status=$?
    trap - EXIT
    cat "$background/output"
    rm -rf "$background"
    [ "$status" = 0 ] || echo "Failed with status $status: $background_command" >&2
    return "$status"
}

signal_job() {
    local signal=$1 job=$2 group
    if [ -n "$job" ] && group=$(cat "$job/group" 2>/dev/null); then
        kill "-$signal" -- "-$group" 2>/dev/null || true
    fi
}

abandon_background() {
    signal_job CONT "$background"
    signal_job TERM "$background"
    cat "$background/output"
    rm -rf "$background"
}

# Runs a command while a job is stopped. The job is given as its $background, or as "" for none.
with_job_stopped() {
    local job=$1 status=0
    shift
    signal_job STOP "$job"
    "$@" || status=$?
    signal_job CONT "$job"
    return "$status"
}
