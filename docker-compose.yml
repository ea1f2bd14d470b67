# docker-compose up                                   the default scenario; results land in runs/
# SCENARIO=mine.yaml LOOPBED_ARGS='--seed 1' ...      a built-in name or a file, and options of `run`
# docker-compose up --exit-code-from orchestrator     as a CI job
# docs/docker.md has the rest.

x-confined: &confined
  networks: [loop]
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-build: &build
  context: .
  args:
    BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}

x-node: &node
  <<: *confined
  build: {<<: *build, dockerfile: node/Dockerfile}
  restart: on-failure
  depends_on:
    broker: {condition: service_healthy}

services:
  broker:
    <<: *confined
    build: {<<: *build, dockerfile: broker/Dockerfile}
    restart: on-failure
  node1: {<<: *node, command: [--id=1, "--broker=mqtt://broker:1883"]}
  node2: {<<: *node, command: [--id=2, "--broker=mqtt://broker:1883"]}
  node3: {<<: *node, command: [--id=3, "--broker=mqtt://broker:1883"]}
  node4: {<<: *node, command: [--id=4, "--broker=mqtt://broker:1883"]}
  orchestrator:
    <<: *confined
    build: {<<: *build, dockerfile: orchestrator/Dockerfile}
    cap_add: [CHOWN, SETGID, SETUID]  # used once, to become the owner of runs/
    environment:
      SCENARIO: ${SCENARIO:-loop-networks}
      SCENARIO_DIR: ${SCENARIO_DIR:-}
      PROJECT_DIR: ${PWD:-}
      LOOPBED_ARGS: ${LOOPBED_ARGS:-}
      LOOPBED_PORT: ${LOOPBED_PORT:-8765}
    volumes:
      - ./runs:/work/runs
      - ${SCENARIO_DIR:-.}:/scenarios:ro
    depends_on:
      node1: {condition: service_healthy}
      node2: {condition: service_healthy}
      node3: {condition: service_healthy}
      node4: {condition: service_healthy}
  analysis:
    <<: *confined
    build: {<<: *build, dockerfile: orchestrator/Dockerfile}
    entrypoint: [python3, -m, loopbed_analysis.showing.web, /runs]
    user: "10001:10001"
    healthcheck:
      test: [CMD, python3, -Ic, "import socket; socket.create_connection(('127.0.0.1', 8765), 2)"]
      interval: 5s
      start_period: 30s
    networks: [page]
    ports: ["127.0.0.1:${LOOPBED_PORT:-8765}:8765"]
    volumes: ["./runs:/runs:ro"]

networks:
  page:
  loop:
    internal: true
