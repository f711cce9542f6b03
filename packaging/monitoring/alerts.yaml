---
# Prometheus alert rules for Hearsay. Give each cluster a job of its own, whose name starts with
# "hearsay".
groups:
  - name: hearsay
    rules:
      - alert: HearsayNodeDown
        expr: up{job=~"hearsay.*"} == 0
        for: 1m
      - alert: HearsayRequestsFail
        expr: rate(hearsay_failed_requests_total[5m]) > 0
        for: 5m
      - alert: HearsayIsSplit  # some node knows fewer members than are running
        expr: min by (job) (hearsay_members{state="alive"}) < count by (job) (hearsay_ready)
        for: 10m
      - alert: HearsayShortOfCopies  # one more death would lose keys
        expr: hearsay_arcs_short_of_copies > 0
        for: 10m
      - alert: HearsayDropsCopies  # raise that node's memory, or lower its weight
        expr: rate(hearsay_dropped_copies_total[5m]) > 0
      - alert: HearsayIsNotReady  # its /readyz says why
        expr: hearsay_ready == 0
        for: 15m
      - alert: HearsayRefusesWrites
        expr: hearsay_full == 1
      - alert: HearsayNearClientLimit
        expr: hearsay_clients > 0.8 * hearsay_clients_limit
        for: 5m
      - alert: HearsayIsBusy  # add nodes, or use cluster-aware clients
        expr: rate(hearsay_turn_duration_seconds_sum[5m]) > 0.8
        for: 15m
