# For `promtool test rules`. Each alert meets a case that must fire, and one that must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ingest",instance="a"}', values: '1x10'}
      - {series: 'up{job="estimate",instance="a"}', values: '0x10'}
      - {series: 'up{job="predict",instance="a"}', values: '0x10'}
      - {series: 'up{job="predict",instance="b"}', values: '1x10'}
      - {series: 'up{job="dashboard",instance="a"}', values: '1 1 stale'}
    alert_rule_test:
      - alertname: ServiceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: estimate}
            exp_annotations: {summary: "No estimate process answers."}
          - exp_labels: {severity: critical, job: dashboard}
            exp_annotations: {summary: "No dashboard process answers."}

  - interval: 1m
    input_series:
      - {series: 'up{job="run",instance="a"}', values: '1x5 0x5'}
      - {series: 'up{job="dashboard",instance="a"}', values: '1x10'}
    alert_rule_test:
      - {alertname: ServiceDown, eval_time: 5m, exp_alerts: []}
      - alertname: ServiceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: run}
            exp_annotations: {summary: "No run process answers."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_broker_up{service="predict"}', values: '1 1 0x3'}
      - {series: 'qreactive_broker_up{service="ingest"}', values: '1x4 0'}
    alert_rule_test:
      - alertname: BrokerUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, service: predict}
            exp_annotations: {summary: "predict cannot reach Kafka."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_consumer_lag_records{service="predict",partition="0"}', values: '600x10'}
      - {series: 'qreactive_consumer_lag_records{service="predict",partition="1"}', values: '600x10'}
      - {series: 'qreactive_consumer_lag_records{service="estimate",partition="0"}', values: '0x7 5000x2'}
    alert_rule_test:
      - alertname: ConsumerBehind
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, service: predict}
            exp_annotations: {summary: "predict is 1200 records behind; run more of it."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_latency_seconds_bucket{service="predict",le="0.25"}', values: '0+1000x10 10900+900x14'}
      - {series: 'qreactive_latency_seconds_bucket{service="predict",le="1.0"}', values: '0+1000x25'}
      - {series: 'qreactive_latency_seconds_bucket{service="predict",le="+Inf"}', values: '0+1000x25'}
    alert_rule_test:
      - {alertname: SignalsSlow, eval_time: 10m, exp_alerts: []}
      - alertname: SignalsSlow
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over 1% of batches take more than 250 ms from the ingestor to their signal."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_failed_checkpoints_total{service="predict"}', values: '0+1x10'}
      - {series: 'qreactive_failed_checkpoints_total{service="estimate"}', values: '0x5 1x4'}
    alert_rule_test:
      - alertname: CheckpointsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, service: predict}
            exp_annotations: {summary: "predict keeps failing to commit; a restart would redo much."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_lost_updates_total{service="predict"}', values: '0x5 7x4'}
      - {series: 'qreactive_lost_updates_total{service="estimate"}', values: '7x10'}
    alert_rule_test:
      - alertname: UpdatesLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, service: predict}
            exp_annotations: {summary: "predict found updates missing from the events topic."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_rejected_total{service="ingest"}', values: '0x5 1x4'}
      - {series: 'qreactive_rejected_total{service="predict"}', values: '3x10'}
    alert_rule_test:
      - alertname: RecordsRejected
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, service: ingest}
            exp_annotations: {summary: "ingest rejected records; the rejected topic says why."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_dashboard_requests_total{route="/v1/fill",code="429"}', values: '0x10 60+60x14'}
      - {series: 'qreactive_dashboard_requests_total{route="/v1/fill",code="400"}', values: '0+60x25'}
      - {series: 'qreactive_dashboard_requests_total{route="/readyz",code="503"}', values: '0+60x25'}
    alert_rule_test:
      - {alertname: DashboardFailing, eval_time: 10m, exp_alerts: []}
      - alertname: DashboardFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The dashboard is turning requests away, or failing on them."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_set_aside{service="predict",symbol="BTC/USD"}', values: '_ 1 1'}
    alert_rule_test:
      - {alertname: SymbolSetAside, eval_time: 0m, exp_alerts: []}
      - alertname: SymbolSetAside
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, service: predict, symbol: BTC/USD}
            exp_annotations: {summary: "predict has given up on BTC/USD; its log says why."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_stale{symbol="A"}', values: '0 0 1x3'}
      - {series: 'qreactive_stale{symbol="BRIEFLY"}', values: '0x4 1'}
    alert_rule_test:
      - alertname: SignalStale
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, symbol: A}
            exp_annotations: {summary: "A has had no fresh signal for two minutes."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_venue_lag_seconds{service="predict",symbol="A"}', values: '5x10'}
      - {series: 'qreactive_updates_total{service="predict",symbol="A"}', values: '0+60x10'}
      - {series: 'qreactive_venue_lag_seconds{service="predict",symbol="PROMPT"}', values: '0.1x10'}
      - {series: 'qreactive_updates_total{service="predict",symbol="PROMPT"}', values: '0+60x10'}
      - {series: 'qreactive_venue_lag_seconds{service="predict",symbol="RECORDED"}', values: '86400x10'}
      - {series: 'qreactive_updates_total{service="predict",symbol="RECORDED"}', values: '0+60x10'}
      - {series: 'qreactive_venue_lag_seconds{service="predict",symbol="QUIET"}', values: '5x10'}
      - {series: 'qreactive_updates_total{service="predict",symbol="QUIET"}', values: '60x10'}
    alert_rule_test:
      - alertname: BehindVenue
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, symbol: A}
            exp_annotations: {summary: "A is 5s behind the venue's clock."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_gaps_total{symbol="A"}', values: '0+1x10'}
      - {series: 'qreactive_gaps_total{symbol="ONCE"}', values: '0x5 1x4'}
    alert_rule_test:
      - alertname: FeedGaps
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A}
            exp_annotations: {summary: "The feed of A keeps losing data."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_trades_total{symbol="A"}', values: '0+100x25'}
      - {series: 'qreactive_unmatched_trades_total{symbol="A"}', values: '0+50x25'}
      - {series: 'qreactive_trades_total{symbol="SOUND"}', values: '0+100x25'}
      - {series: 'qreactive_unmatched_trades_total{symbol="SOUND"}', values: '0+5x25'}
      - {series: 'qreactive_trades_total{symbol="THIN"}', values: '0+2x25'}
      - {series: 'qreactive_unmatched_trades_total{symbol="THIN"}', values: '0+2x25'}
    alert_rule_test:
      - alertname: TradesUnmatched
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A}
            exp_annotations: {summary: "50% of A's trades match no book change."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_model_version{service="estimate",symbol="A"}', values: '4x15'}
      - {series: 'qreactive_model_version{service="predict",symbol="A"}', values: '3x15'}
      - {series: 'qreactive_model_version{service="estimate",symbol="PROMPT"}', values: '3x13 4 4'}
      - {series: 'qreactive_model_version{service="predict",symbol="PROMPT"}', values: '3x15'}
    alert_rule_test:
      - alertname: ModelNotTakenUp
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A}
            exp_annotations: {summary: "The predictor is not using the newest model of A."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_model_age_seconds{symbol="A"}', values: '500000x15'}
      - {series: 'qreactive_model_age_seconds{symbol="WEEKEND"}', values: '260000x15'}
    alert_rule_test:
      - alertname: ModelOld
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A}
            exp_annotations: {summary: "The model of A is over five days old."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_recent_skill{symbol="A",target="up"}', values: '-0.2x20'}
      - {series: 'qreactive_recent_skill_error{symbol="A",target="up"}', values: '0.03x20'}
      - {series: 'qreactive_recent_skill{symbol="A",target="fill"}', values: '-0.2x20'}
      - {series: 'qreactive_recent_skill_error{symbol="A",target="fill"}', values: '0.1x20'}
      - {series: 'qreactive_recent_skill{symbol="SHUT",target="up"}', values: '-0.2x20'}
      - {series: 'qreactive_recent_skill_error{symbol="SHUT",target="up"}', values: '0.03x20'}
      - {series: 'qreactive_closed{symbol="SHUT"}', values: '1x20'}
    alert_rule_test:
      - alertname: WorseThanBaseline
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A, target: up}
            exp_annotations: {summary: "Of late, A predicts up worse than a plain baseline."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_recent_calibration_error{symbol="A",target="up"}', values: '0.25x20'}
      - {series: 'qreactive_recent_cases{symbol="A",target="up"}', values: '5000x20'}
      - {series: 'qreactive_recent_calibration_error{symbol="FEW",target="up"}', values: '0.4x20'}
      - {series: 'qreactive_recent_cases{symbol="FEW",target="up"}', values: '50x20'}
      - {series: 'qreactive_recent_calibration_error{symbol="B",target="up"}', values: '0.03x20'}
      - {series: 'qreactive_recent_cases{symbol="B",target="up"}', values: '5000x20'}
    alert_rule_test:
      - alertname: PoorlyCalibrated
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A, target: up}
            exp_annotations: {summary: "Of late, A's chances of up are off by 25%."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_suits_model{symbol="A",service="estimate"}', values: '0x70'}
      - {series: 'qreactive_suits_model{symbol="A",service="predict"}', values: '1x70'}
      - {series: 'qreactive_suits_model{symbol="BRIEF",service="predict"}', values: '1x40 0x30'}
    alert_rule_test:
      - alertname: MarketUnsuited
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: A}
            exp_annotations: {summary: "A does not suit the model; a replay of its archive says why."}

  - interval: 1m
    input_series:
      - {series: 'qreactive_gaps_total{symbol="SHUT"}', values: '0+2x10 20x10'}
      - {series: 'qreactive_closed{symbol="SHUT"}', values: '1x10 0x10'}
      - {series: 'qreactive_model_age_seconds{symbol="KEPT"}', values: '900000x20'}
      - {series: 'qreactive_pinned{symbol="KEPT"}', values: '1x20'}
    alert_rule_test:
      - {alertname: FeedGaps, eval_time: 13m, exp_alerts: []}
      - {alertname: ModelOld, eval_time: 20m, exp_alerts: []}
