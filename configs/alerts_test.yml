# Run with: promtool test rules configs/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a restart is quiet, an outage is not
    interval: 1m
    input_series:
      - series: 'up{instance="a", job="roa-rtr"}'
        values: 1 0 0 1 0x10
    alert_rule_test:
      - {alertname: RoaRtrDown, eval_time: 2m}
      - alertname: RoaRtrDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: roa-rtr}
            exp_annotations: {summary: "a does not answer."}

  - name: stuck loop
    interval: 1m
    input_series:
      - series: 'roa_rtr_live{instance="a"}'
        values: 1x9 0x10
    alert_rule_test:
      - {alertname: RoaRtrStuck, eval_time: 9m}
      - alertname: RoaRtrStuck
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The update loop of a makes no progress."}

  - name: a first sync gets time
    interval: 1m
    input_series:
      - series: 'roa_rtr_ready{instance="a"}'
        values: 0x30
      - series: 'roa_rtr_last_refresh_timestamp_seconds{instance="a"}'
        values: 0x90
    alert_rule_test:
      - {alertname: RoaRtrNotReady, eval_time: 15m}
      - {alertname: RoaRtrRefreshLate, eval_time: 90m}
      - alertname: RoaRtrNotReady
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a has no fresh table for its routers."}

  - name: refreshes stop after ten minutes
    interval: 1m
    input_series:
      - series: 'roa_rtr_last_refresh_timestamp_seconds{instance="a"}'
        values: 0+60x10 600x80
    alert_rule_test:
      - {alertname: RoaRtrRefreshLate, eval_time: 65m}
      - alertname: RoaRtrRefreshLate
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has had no successful refresh for over an hour."}

  - name: the guard trips and holds
    interval: 1m
    input_series:
      - series: 'roa_rtr_guard_trips_total{instance="a", source="ripe"}'
        values: 0x9 1x60
      - series: 'roa_rtr_guard_held_vrps{instance="a", source="ripe"}'
        values: 0x9 12000x20 0x40
    alert_rule_test:
      - {alertname: RoaRtrMassWithdrawal, eval_time: 9m}
      - alertname: RoaRtrMassWithdrawal
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, source: ripe}
            exp_annotations: {summary: "ripe lost a large share of its VRPs on a."}
      - alertname: RoaRtrWithdrawalHeld
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: ripe}
            exp_annotations: {summary: "a is holding back the withdrawal of 12000 VRPs of ripe."}
      - {alertname: RoaRtrMassWithdrawal, eval_time: 60m}
      - {alertname: RoaRtrWithdrawalHeld, eval_time: 60m}

  - name: the guard trips before the first scrape
    interval: 1m
    input_series:
      - series: 'roa_rtr_guard_trips_total{instance="a", source="ripe"}'
        values: _x10 1x60
    alert_rule_test:
      - alertname: RoaRtrMassWithdrawal
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, source: ripe}
            exp_annotations: {summary: "ripe lost a large share of its VRPs on a."}
      - {alertname: RoaRtrMassWithdrawal, eval_time: 60m}

  - name: one anchor of two fails
    interval: 1m
    input_series:
      - series: 'roa_rtr_anchor_up{instance="a", anchor="arin"}'
        values: 1x30
      - series: 'roa_rtr_anchor_up{instance="a", anchor="ripe"}'
        values: 0x30
    alert_rule_test:
      - alertname: RoaRtrAnchorDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, anchor: ripe}
            exp_annotations: {summary: "Trust anchor ripe is unusable on a."}

  - name: one repository of three fails, then two
    interval: 1m
    input_series:
      - series: 'roa_rtr_repository_up{instance="a", transport="rrdp", uri="https://x.example/n.xml"}'
        values: 0x99
      - series: 'roa_rtr_repository_up{instance="a", transport="rrdp", uri="https://y.example/n.xml"}'
        values: 1x49 0x50
      - series: 'roa_rtr_repository_up{instance="a", transport="rrdp", uri="https://z.example/n.xml"}'
        values: 1x99
    alert_rule_test:
      - {alertname: RoaRtrRepositoriesFailing, eval_time: 45m}
      - alertname: RoaRtrRepositoriesFailing
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot fetch most repositories."}

  - name: local inputs and the disk fail
    interval: 1m
    input_series:
      - series: 'roa_rtr_feed_fresh{instance="a", source="vrps.json"}'
        values: 1x9 0x60
      - series: 'roa_rtr_slurm_ok{instance="a"}'
        values: 1x9 0x60
      - series: 'roa_rtr_disk_ok{instance="a"}'
        values: 1x9 0x60
    alert_rule_test:
      - {alertname: RoaRtrFeedStale, eval_time: 20m}
      - {alertname: RoaRtrSLURMBroken, eval_time: 9m}
      - {alertname: RoaRtrDiskFailing, eval_time: 9m}
      - alertname: RoaRtrFeedStale
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: vrps.json}
            exp_annotations: {summary: "The feed vrps.json is stale on a."}
      - alertname: RoaRtrSLURMBroken
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot load its SLURM files and keeps the last good rules."}
      - alertname: RoaRtrDiskFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot write its state."}

  - name: routers come, fall behind and go
    interval: 1m
    input_series:
      - series: 'roa_rtr_routers{instance="a"}'
        values: 0x29 2x30 0x30
      - series: 'roa_rtr_routers_overdue{instance="a"}'
        values: 0x39 2x20 0x30
    alert_rule_test:
      - {alertname: RoaRtrRoutersGone, eval_time: 25m}
      - {alertname: RoaRtrRoutersBehind, eval_time: 35m}
      - alertname: RoaRtrRoutersBehind
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "2 routers of a hold an old serial and have stopped asking."}
      - alertname: RoaRtrRoutersGone
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Every router has left a."}
