# Put POSTGRES_PASSWORD (`openssl rand -hex 16`) and HEARTGATE_MASTER_KEY (`openssl rand -base64 32`)
# in docker/.env, then: docker compose -f docker/compose.yaml up
services:
  heartgate:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      DATABASE_URL: postgres://heartgate:${POSTGRES_PASSWORD:?}@postgres/heartgate
      HEARTGATE_MASTER_KEY: ${HEARTGATE_MASTER_KEY:?}
      HEARTGATE_ADMIN_KEY: ${HEARTGATE_ADMIN_KEY:-}
      HEARTGATE_ISSUER: ${HEARTGATE_ISSUER:-http://127.0.0.1:8080}
    ports: ["127.0.0.1:8080:8080"]
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: docker.io/library/postgres:17
    environment:
      POSTGRES_USER: heartgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, heartgate]
      interval: 2s
      retries: 30

volumes:
  postgres:
