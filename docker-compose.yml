# The whole system on the simulated market: docker compose up --build
# The dashboard is then at 127.0.0.1:9700, Grafana at :3000, Prometheus at :9090, Kafka at :9092.

x-container: &container
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-service: &service
  <<: *container
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  # Not read_only, since numba ignores a cache that it cannot write. The image's user owns only
  # /cache, which holds the compiled kernels, and /archive.
  tmpfs: [/tmp]
  stop_grace_period: 30s  # time for the last checkpoint
  depends_on:
    kafka: {condition: service_healthy}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        import http.client, os, sys
        port = os.environ.get("QREACTIVE_PORT") or os.environ["QREACTIVE_METRICS_PORT"]
        server = http.client.HTTPConnection("127.0.0.1", int(port))
        server.request("GET", "/readyz")
        sys.exit(server.getresponse().status != 200)
    interval: 10s
    timeout: 5s
    start_period: 3m  # on another kind of processor, the first start compiles the kernels

x-environment: &environment
  QREACTIVE_KAFKA: kafka:19092
  QREACTIVE_KAFKA_CLIENT: librdkafka
  QREACTIVE_LOG_FORMAT: json
  # Open to the other containers. From outside, only the ports below can be reached, on loopback.
  QREACTIVE_HOST: 0.0.0.0
  QREACTIVE_NO_TOKEN: "true"

services:
  kafka:
    <<: *container
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    stop_grace_period: 1m
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 1m

  ingest:
    <<: *service
    command: [ingest, --feed, demo]
    environment:
      <<: *environment
      QREACTIVE_METRICS_PORT: "9701"

  estimate:
    <<: *service
    command: [estimate]
    environment:
      <<: *environment
      QREACTIVE_METRICS_PORT: "9702"

  predict:
    <<: *service
    command: [predict]
    environment:
      <<: *environment
      QREACTIVE_METRICS_PORT: "9703"

  archive:
    <<: *service
    command: [archive, --out, /archive]
    volumes: ["archive:/archive"]
    environment:
      <<: *environment
      QREACTIVE_METRICS_PORT: "9705"

  dashboard:
    <<: *service
    command: [dashboard]
    ports: ["127.0.0.1:9700:9700"]
    environment:
      <<: *environment
      QREACTIVE_PORT: "9700"
      QREACTIVE_ALLOW_HOST: dashboard

  prometheus:
    <<: *container
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=15d
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  grafana:
    <<: *container
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    environment:
      # Anyone who can reach it may look, and nobody can log in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/qreactive.json
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 1m

volumes:
  kafka: {}
  archive: {}
  prometheus: {}
  grafana: {}
