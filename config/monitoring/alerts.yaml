# Prometheus alert rules. The last one expects the scrape job to be called ucdn.
groups:
  - name: ucdn
    rules:
      - alert: UcdnAtHardLimit
        expr: ucdn_limit_usage_ratio >= 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.dcdn }} is at a hard {{ $labels.type }} limit"
          description: It gets no new requests there. Look for load that is not ours, or give it a hint.
      - alert: UcdnUsageUnknown
        expr: ucdn_limits_unenforced > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.dcdn }} has limits whose usage is unknown"
          description: By on-unknown-usage they are shut, held at their last rate or ignored. `ucdn status` names the cause.
      - alert: UcdnTelemetrySuspect
        expr: ucdn_limits_suspect > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The readings of {{ $labels.dcdn }} do not follow what we send it"
          description: Its limits run on their checkpoints. Look for a frozen exporter, or a query that matches the wrong series.
      - alert: UcdnNoAdvertisement
        expr: ucdn_dcdn_state{state=~"expired|waiting"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.dcdn }} has no valid advertisement, and gets no traffic"
      - alert: UcdnTargetUnhealthy
        expr: ucdn_targets_unhealthy > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.dcdn }} has targets that fail their health check, and get no traffic"
      - alert: UcdnEveryProbeFails
        expr: ucdn_probes_in_doubt == 1
        labels: { severity: critical }
        annotations:
          summary: Every health probe fails, and routing goes on
          description: The router's own network is the likelier cause. Drain any dCDN that really is down.
      - alert: UcdnSourceFailing
        expr: ucdn_sources_failing > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'A source of {{ or $labels.dcdn "the router''s own" }} is failing'
          description: "`ucdn status` names it and the cause."
      - alert: UcdnOutOfCapacity
        expr: >
          sum without (dcdn, reason) (rate(ucdn_decisions_total{reason=~"soft-limit|hard-limit"}[5m]))
          / sum without (dcdn, reason) (rate(ucdn_decisions_total[5m])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over a fifth of requests go to the fallback because the dCDNs are full
      - alert: UcdnTokensRefused
        expr: >
          sum without (cause) (rate(ucdn_tokens_refused_total[5m]))
          > 0.2 * sum without (dcdn, reason) (rate(ucdn_decisions_total[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Many viewers are refused for their tokens
          description: The label `cause` of that counter says why; after a rotation, check the keys.
      - alert: UcdnFleetOutOfTouch
        expr: ucdn_fleet_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The router cannot reach Redis, and keeps its last part of each budget
      - alert: UcdnReloadFailed
        expr: increase(ucdn_reloads_total{result="error"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A reload was refused, and the old configuration is still in service
      - alert: UcdnControlLoopStalled
        expr: rate(ucdn_control_ticks_total[2m]) < 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The control loop is not running, so shares are frozen
      - alert: UcdnDcdnDegraded
        expr: ucdn_quality_cohorts{state="degraded"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.dcdn }} serves {{ $value }} cohorts of viewers clearly worse than another dCDN"
          description: "`ucdn status` names the countries and networks, the evidence, and what is done."
      - alert: UcdnPartStalled
        expr: ucdn_parts_stalled > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A part of the engine hangs
          description: "`ucdn status` names it."
      - alert: UcdnDrainUnsaved
        expr: ucdn_overrides_unsaved > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A drain or another override has not reached the {{ $labels.place }}, so a restart or another router may undo it"
      - alert: UcdnStateDamaged
        expr: ucdn_state_files_damaged_total > 0
        labels: { severity: warning }
        annotations:
          summary: A file of the state folder was damaged, and has been set aside
          description: Check that the overrides are as you left them.
      - alert: UcdnCommitAtRisk
        expr: max by (dcdn) (ucdn_billing_commit_at_risk) > 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "Part of the commit with {{ $labels.dcdn }} is forecast to go unused"
          description: "`ucdn billing` says how much."
      - alert: UcdnMeterIncomplete
        expr: min by (dcdn) (ucdn_billing_meter_incomplete) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The meter of {{ $labels.dcdn }} has no readings, or lacks the start of the period"
          description: "Mend its telemetry, and give it the vendor's figure with `ucdn billing set`."
      - alert: UcdnDown
        expr: up{job="ucdn"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
