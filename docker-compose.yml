# docker compose up --build --scale worker=4
# docker compose --profile test run --build --rm tests

x-sabrlmm: &sabrlmm
  build:
    context: .
    target: service
  restart: unless-stopped
  init: true
  stop_grace_period: 30s
  volumes:
    - kernels:/var/cache/sabrlmm
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *sabrlmm
    command: ["api", "--host", "0.0.0.0", "--port", "8000"]
    ports:
      - "127.0.0.1:${SABRLMM_PORT:-8000}:8000"
    environment:
      SABRLMM_REDIS_URL: redis://redis:6379/0
      SABRLMM_API_KEYS: ${SABRLMM_API_KEYS:-}
      SABRLMM_NAMED_KEYS: ${SABRLMM_NAMED_KEYS:-}
      SABRLMM_READ_ONLY_KEYS: ${SABRLMM_READ_ONLY_KEYS:-}
      SABRLMM_CORS_ORIGINS: ${SABRLMM_CORS_ORIGINS:-}
      # Safe only while the port is published on loopback. To publish it further, set keys.
      SABRLMM_ALLOW_NO_KEYS: "true"
      SABRLMM_ALLOWED_HOSTS: api

  worker:
    <<: *sabrlmm
    command: ["worker", "--processes", "1"]
    environment:
      SABRLMM_REDIS_URL: redis://redis:6379/0
    healthcheck:
      disable: true # the image's check is the API's; /ready counts the workers

  redis:
    image: redis:7-alpine
    command: >-
      redis-server --appendonly yes --appendfsync always --save ""
      --maxmemory 3gb --maxmemory-policy noeviction
    restart: unless-stopped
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
    volumes:
      - kernels:/var/cache/sabrlmm
    depends_on:
      api:
        condition: service_healthy
      worker:
        condition: service_started

volumes:
  kernels:
  store:
