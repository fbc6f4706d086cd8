# HASURA_GRAPHQL_ADMIN_SECRET=... POSTGRES_PASSWORD=... docker compose up --build
# Add workers with --scale worker=3. The password becomes part of a URL, so keep to letters and digits.
name: rowcast

x-rowcast: &rowcast
  build: .
  init: true
  restart: unless-stopped
  # Longer than HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT.
  stop_grace_period: 70s
  environment:
    HASURA_GRAPHQL_DATABASE_URL: postgres://postgres:${POSTGRES_PASSWORD:?choose a password}@postgres:5432/postgres
    HASURA_GRAPHQL_ADMIN_SECRET: ${HASURA_GRAPHQL_ADMIN_SECRET:?choose an admin secret}
    ROWCAST_REDIS_URL: redis://redis:6379
    ROWCAST_WORKER_PORT: '8080'
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:8080/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s
    start_period: 30s

services:
  server:
    <<: *rowcast
    command: [serve, --workers=false]
    ports:
      - '8080:8080'

  worker:
    <<: *rowcast
    command: [worker]

  postgres:
    image: postgres:15
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 2s
      retries: 30

  # Postgres holds the record of every event, so Redis needs no disk. It must not evict keys.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, '', --maxmemory-policy, noeviction]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  postgres:
