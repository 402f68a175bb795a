# Kafka and edgesketch workers on one machine:
#
#   docker compose up --build --scale worker=2
#   docker compose port worker 8080      # where the status page is
#
# Clients on the host reach Kafka at 127.0.0.1:9092. Nothing is published beyond loopback.
name: edgesketch

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports:
      - "127.0.0.1:9092:9092"
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:29092,CONTROLLER://:29093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:29093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes:
      - kafka:/var/lib/kafka/data # the checkpoints are here too: a worker needs no disk
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:29092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  worker:
    build: .
    # The shard count is fixed by the first start, and bounds how many workers hold state.
    command: [worker, --shards, "${SHARDS:-4}", --http, "0.0.0.0:8080"]
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: ["/tmp:size=256m,mode=1777"] # for the kernels that the image does not hold
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m # a worker writes a checkpoint before it exits
    depends_on:
      kafka:
        condition: service_healthy
    environment:
      EDGESKETCH_BROKERS: kafka:29092
    ports:
      - "127.0.0.1::8080" # Docker picks a free port for each worker
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:8080/readyz")
      interval: 10s
      timeout: 5s
      start_period: 2m

volumes:
  kafka:
