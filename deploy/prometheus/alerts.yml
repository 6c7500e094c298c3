# `critical`: signals are missing or must not be traded on. `warning`: look into it today.
groups:
  - name: qreactive-services
    rules:
      - alert: ServiceDown
        # A container that has stopped drops out of DNS, and so has no `up` at all. A `run` stands
        # for the three services.
        expr: >
          max by (job) (up{job=~"run|ingest|estimate|predict|dashboard|archive"}) == 0
          or absent(up{job="dashboard"})
          or ((absent(up{job="ingest"}) or absent(up{job="estimate"}) or absent(up{job="predict"}))
            unless on () up{job="run"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.job }} process answers."

      - alert: BrokerUnreachable
        expr: min by (service) (qreactive_broker_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} cannot reach Kafka."

      - alert: ConsumerBehind
        expr: sum by (service) (qreactive_consumer_lag_records) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is {{ $value }} records behind; run more of it."

      - alert: SignalsSlow
        expr: >
          histogram_quantile(0.99,
            sum by (le) (rate(qreactive_latency_seconds_bucket{service="predict"}[5m]))) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of batches take more than 250 ms from the ingestor to their signal.

      - alert: CheckpointsFailing
        expr: sum by (service) (increase(qreactive_failed_checkpoints_total[10m])) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} keeps failing to commit; a restart would redo much."

      - alert: UpdatesLost
        expr: sum by (service) (increase(qreactive_lost_updates_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} found updates missing from the events topic."

      - alert: RecordsRejected
        expr: sum by (service) (increase(qreactive_rejected_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} rejected records; the rejected topic says why."

      - alert: DashboardFailing
        expr: sum(rate(qreactive_dashboard_requests_total{code=~"429|5..",route!="/readyz"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The dashboard is turning requests away, or failing on them.

  - name: qreactive-symbols
    rules:
      - alert: SymbolSetAside
        expr: max by (service, symbol) (qreactive_set_aside) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} has given up on {{ $labels.symbol }}; its log says why."

      - alert: SignalStale
        expr: max by (symbol) (qreactive_stale) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} has had no fresh signal for two minutes."

      # Data over an hour old is a file or the demo. A quiet symbol keeps the lag that it last had.
      - alert: BehindVenue
        expr: >
          max by (symbol) (qreactive_venue_lag_seconds{service="predict"}) > 2 < 3600
          and sum by (symbol) (rate(qreactive_updates_total{service="predict"}[2m])) > 0
          unless on (symbol) qreactive_closed == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} is {{ $value | humanizeDuration }} behind the venue's clock."

      - alert: FeedGaps
        expr: >
          sum by (symbol) (increase(qreactive_gaps_total[10m])) > 3
          and on (symbol) qreactive_gaps_total
          unless on (symbol) max_over_time(qreactive_closed[11m]) == 1
        labels: {severity: warning}
        annotations:
          summary: "The feed of {{ $labels.symbol }} keeps losing data."

      - alert: TradesUnmatched
        expr: >
          sum by (symbol) (increase(qreactive_unmatched_trades_total[15m]))
          / (sum by (symbol) (increase(qreactive_trades_total[15m])) > 100) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.symbol }}'s trades match no book change."

      - alert: ModelNotTakenUp
        expr: >
          max by (symbol) (qreactive_model_version{service="estimate"})
          > max by (symbol) (qreactive_model_version{service="predict"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The predictor is not using the newest model of {{ $labels.symbol }}."

      # Its age is in event time, so a long weekend must fit.
      - alert: ModelOld
        expr: >
          max by (symbol) (qreactive_model_age_seconds) > 5 * 86400
          unless on (symbol) qreactive_pinned == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The model of {{ $labels.symbol }} is over five days old."

  # Each symbol has some twenty targets, so these ask for more than two standard errors.
  - name: qreactive-answers
    rules:
      - alert: WorseThanBaseline
        expr: >
          max by (symbol, target) (qreactive_recent_skill + 3 * qreactive_recent_skill_error) < -0.05
          unless on (symbol) qreactive_closed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Of late, {{ $labels.symbol }} predicts {{ $labels.target }} worse than a plain baseline."

      - alert: PoorlyCalibrated
        expr: >
          max by (symbol, target) (qreactive_recent_calibration_error > 0.2 and qreactive_recent_cases > 1000)
          unless on (symbol) qreactive_closed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Of late, {{ $labels.symbol }}'s chances of {{ $labels.target }} are off by {{ $value | humanizePercentage }}."

      - alert: MarketUnsuited
        expr: >
          min by (symbol) (qreactive_suits_model) == 0
          unless on (symbol) qreactive_closed == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} does not suit the model; a replay of its archive says why."
