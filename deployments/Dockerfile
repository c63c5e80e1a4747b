# One image for the Prefect server, its worker and Dask, so that their versions agree.
# From the repository's root: docker build -f deployments/Dockerfile -t epidrift .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /opt/epidrift/
COPY epidrift /opt/epidrift/epidrift
RUN pip install --no-cache-dir --constraint /opt/epidrift/constraints.txt /opt/epidrift
COPY deployments/prefect.yaml deployments/automations.yaml /opt/epidrift/

RUN useradd --create-home --uid 1000 epidrift && install -d -o epidrift /project /state
USER epidrift
WORKDIR /project

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_HOME=/state/prefect \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/state/ui \
    EPIDRIFT_CACHE=/state/cache \
    NUMBA_CACHE_DIR=/state/numba \
    OPENBLAS_NUM_THREADS=1

CMD ["epidrift", "--help"]
