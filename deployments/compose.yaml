# A Prefect server on PostgreSQL, a worker, and a Dask cluster. See docs/operations.md.
#
#   export PROJECT_FOLDER=/srv/epidrift EPIDRIFT_NAME=italy POSTGRES_PASSWORD=...
#   docker compose -f deployments/compose.yaml up --build --detach
#
# The folder holds NAME.toml, and user 1000 must be able to write to it. The password goes into a URL, so keep to
# letters and digits. Services listen on the project's own network; only the Prefect UI is published, on loopback.
name: epidrift

x-epidrift: &epidrift
  build:
    context: ..
    dockerfile: deployments/Dockerfile
  init: true
  restart: unless-stopped

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 24

  server:
    <<: *epidrift
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@database/prefect
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_UI_URL: http://127.0.0.1:4200
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      # Leases that were held in memory would be lost at a restart, and a queue's one place with them.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["server:/state"]
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 10s
      retries: 30

  worker:
    <<: *epidrift
    command: prefect worker start --pool epidrift --type process --install-policy never
    environment:
      PREFECT_API_URL: http://server:4200/api
    volumes: ["${PROJECT_FOLDER:?name the folder of the project file}:/project", "worker:/state"]
    depends_on:
      server: { condition: service_healthy }
      dask-scheduler: { condition: service_started }

  deploy:
    <<: *epidrift
    command: prefect --no-prompt deploy --all --prefect-file /opt/epidrift/prefect.yaml
    # It fails until the worker has made its pool.
    restart: on-failure:10
    environment:
      PREFECT_API_URL: http://server:4200/api
      EPIDRIFT_NAME: ${EPIDRIFT_NAME:?name the project}
      EPIDRIFT_PROJECT: /project/${EPIDRIFT_NAME}.toml
      EPIDRIFT_SCHEDULER: tcp://dask-scheduler:8786
    depends_on:
      worker: { condition: service_started }

  dask-scheduler:
    <<: *epidrift
    command: dask scheduler --port 8786 --no-dashboard

  dask-worker:
    <<: *epidrift
    command: dask worker tcp://dask-scheduler:8786 --nthreads 1 --no-dashboard
    deploy: { replicas: 2 }
    depends_on:
      dask-scheduler: { condition: service_started }

volumes:
  database:
  server:
  worker:
