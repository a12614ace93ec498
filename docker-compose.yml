# `docker compose up --build`, then http://127.0.0.1:8000. See docs/operations.md.

x-creditloss: &creditloss
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    CREDITLOSS_DATABASE_URL: postgresql://creditloss:${POSTGRES_PASSWORD:-creditloss}@postgres/creditloss
    CREDITLOSS_REDIS_URL: redis://redis:6379/0
    # Until the first key is created. The API listens on the container's own address, but its
    # port is published on loopback only.
    CREDITLOSS_OPEN_HOSTS: localhost
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  api:
    <<: *creditloss
    command: ["creditloss", "serve", "--host", "0.0.0.0"]
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 10s
      start_period: 120s

  worker:
    <<: *creditloss
    command: ["creditloss", "worker", "--concurrency", "2"]
    healthcheck:
      test: ["CMD-SHELL", "celery --broker $$CREDITLOSS_REDIS_URL inspect ping | grep -q \"@$$(uname -n): OK\""]
      interval: 30s
      timeout: 15s
      start_period: 120s

  migrate:
    <<: *creditloss
    command: ["creditloss", "migrate"]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: creditloss
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-creditloss}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "creditloss"]
      interval: 5s
      retries: 12

  # Nothing in Redis needs to last. When it is full it drops cached results, which have an expiry.
  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--save", "", "--maxmemory", "512mb", "--maxmemory-policy", "volatile-lru"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s
      retries: 12

volumes:
  postgres:
