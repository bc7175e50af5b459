# docker compose up --build --scale worker=3
services:
  redis:
    image: redis:7.4-alpine
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes: ["jobs:/data"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "-e", "ping"]
      interval: 5s
      timeout: 3s
      start_period: 60s

  api:
    build: .
    # The port is published on loopback only. Set SOJOURN_API_KEYS before you change that.
    command: ["sojourn", "api", "--host", "0.0.0.0", "--allow-anonymous"]
    environment:
      SOJOURN_API_KEYS: ${SOJOURN_API_KEYS:-}
      SOJOURN_REDIS_URL: redis://redis:6379/0
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis: {condition: service_healthy}
    init: true
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "sojourn", "probe", "api"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  worker:
    build: .
    command: ["sojourn", "worker"]
    environment:
      SOJOURN_REDIS_URL: redis://redis:6379/0
    depends_on:
      redis: {condition: service_healthy}
    init: true
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "sojourn", "probe", "worker"]
      interval: 10s
      timeout: 5s
      start_period: 120s

volumes:
  jobs: {}
