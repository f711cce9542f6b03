---
# Prometheus alert rules for Hearsay. Give each cluster a job of its own, whose name starts with
# "hearsay".
groups:
  - name: hearsay
    rules:
      - alert: HearsayNodeDown
        expr: up{job=~"hearsay.*"} == 0
        for: 1m
        annotations:
          summary: Prometheus cannot scrape this node.
      - alert: HearsayRequestsFail
        expr: rate(hearsay_failed_requests_total[5m]) > 0
        for: 5m
        annotations:
          summary: Requests are failing. See `hearsay status` and this node's log.
      - alert: HearsayIsSplit
        expr: min by (job) (hearsay_members{state="alive"}) < count by (job) (hearsay_ready)
        for: 10m
        annotations:
          summary: Some node knows fewer members than are running.
      - alert: HearsayShortOfCopies
        expr: hearsay_arcs_short_of_copies > 0
        for: 10m
        annotations:
          summary: Some keys lack a copy, so one more death could lose them.
      - alert: HearsayDropsCopies
        expr: rate(hearsay_dropped_copies_total[5m]) > 0
        annotations:
          summary: This node has no room for its copies. Raise its memory, or lower its weight.
      - alert: HearsayIsNotReady
        expr: hearsay_ready == 0
        for: 15m
        annotations:
          summary: This node is not ready. Its /readyz says why.
      - alert: HearsayRefusesWrites
        expr: hearsay_full == 1
        annotations:
          summary: This node is full and may not evict. Add memory or nodes.
      - alert: HearsayNearClientLimit
        expr: hearsay_clients > 0.8 * hearsay_clients_limit
        for: 5m
        annotations:
          summary: This node has over 80% of the clients that it can take.
      - alert: HearsayIsBusy
        expr: rate(hearsay_turn_duration_seconds_sum[5m]) > 0.8
        for: 15m
        annotations:
          summary: This node's core is over 80% busy. Add nodes, or use cluster-aware clients.
