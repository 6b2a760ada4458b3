# docker compose up --build --scale worker=4
# docker compose --profile test run --build --rm tests

x-logging: &logging
  driver: json-file
  options:
    max-size: 20m
    max-file: "5"

x-sabrlmm: &sabrlmm
  build:
    context: .
    target: service
  restart: unless-stopped
  init: true
  stop_grace_period: 30s
  logging: *logging
  # A setting with no value here comes from your shell, or from a file .env beside this one.
  environment:
    SABRLMM_REDIS_URL: ${SABRLMM_REDIS_URL:-redis://redis:6379/0}
    # With no keys of your own, the API makes one here, and prints it: docker compose logs api
    SABRLMM_KEY_FILE: ${SABRLMM_KEY_FILE:-/home/sabrlmm/.local/share/sabrlmm/key}
    # It listens beyond the container's loopback, but the port is published on the host's alone.
    SABRLMM_ALLOW_NO_KEYS: ${SABRLMM_ALLOW_NO_KEYS:-true}
    SABRLMM_ALLOWED_HOSTS: api,${SABRLMM_ALLOWED_HOSTS:-}
    SABRLMM_LOG_LEVEL:
    SABRLMM_LOG_FILE:
    SABRLMM_API_KEYS:
    SABRLMM_NAMED_KEYS:
    SABRLMM_READ_ONLY_KEYS:
    SABRLMM_ALLOW_GUESTS:
    SABRLMM_CORS_ORIGINS:
    SABRLMM_MAX_UNFINISHED_JOBS:
    SABRLMM_MAX_JOB_CORE_SECONDS:
    SABRLMM_MAX_PRICE_CORE_SECONDS:
    SABRLMM_MAX_PROCESS_MEGABYTES:
    SABRLMM_MAX_STORE_MEGABYTES:
    SABRLMM_STORE_FOLDER:
    SABRLMM_MARKET_DAYS:
    SABRLMM_MODEL_DAYS:
    SABRLMM_BOOK_DAYS:
    SABRLMM_HISTORY_DAYS:
    SABRLMM_JOB_DAYS:
    SABRLMM_CLOSE_DAYS:
    SABRLMM_BODY_SECONDS:
    SABRLMM_LEASE_SECONDS:
    SABRLMM_DRAIN_SECONDS:
    SABRLMM_CALIBRATION_THREADS:
    SABRLMM_API_HELPERS:
  volumes:
    - kernels:/var/cache/sabrlmm
    - data:/home/sabrlmm/.local/share/sabrlmm
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *sabrlmm
    command: ["api", "--host", "0.0.0.0", "--port", "8000"]
    ports:
      - "127.0.0.1:${SABRLMM_PORT:-8000}:8000"

  worker:
    <<: *sabrlmm
    command: ["worker", "--processes", "1"]
    healthcheck:
      disable: true # the image's check is the API's; /ready counts the workers

  redis:
    image: redis:7-alpine
    command: >-
      redis-server --appendonly yes --appendfsync always --save ""
      --maxmemory ${REDIS_MAXMEMORY:-3gb} --maxmemory-policy noeviction
    restart: unless-stopped
    logging: *logging
    volumes:
      - store:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

  tests:
    profiles: ["test"]
    build:
      context: .
      target: test
    environment:
      SABRLMM_TEST_BASE_URL: http://api:8000
      SABRLMM_TEST_API_KEY: ${SABRLMM_TEST_API_KEY:-}
      SABRLMM_TEST_KEY_FILE: /data/key
    logging: *logging
    volumes:
      - kernels:/var/cache/sabrlmm
      - data:/data:ro
    depends_on:
      api:
        condition: service_healthy
      worker:
        condition: service_started

volumes:
  data:
  kernels:
  store:
