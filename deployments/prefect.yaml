# One project's flows on a Prefect work pool. See docs/operations.md.
#
#   export EPIDRIFT_PROJECT=/srv/epidrift/italy.toml EPIDRIFT_NAME=italy
#   prefect worker start --pool epidrift --type process --install-policy never &
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
#
# EPIDRIFT_PROJECT is the file as the worker sees it, and EPIDRIFT_NAME is the project's `name`. The times below take
# the place of those in its [schedule]. Remove `refit` or `control` if the project has no such section.
name: epidrift

# The worker has epidrift installed, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  common: &common
    name: "{{ $EPIDRIFT_NAME }}"
    tags: ["epidrift-{{ $EPIDRIFT_NAME }}"]
    concurrency_limit: 1
    parameters:
      path: "{{ $EPIDRIFT_PROJECT }}"
      # Also: output, mirror, overrides and workers. If EPIDRIFT_SCHEDULER is unset, Prefect warns, and each run
      # starts a local cluster.
      options:
        scheduler: "{{ $EPIDRIFT_SCHEDULER }}"
    work_pool:
      name: epidrift
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
          OPENBLAS_NUM_THREADS: "1"

deployments:
  - <<: *common
    entrypoint: epidrift.flows.daily.daily_flow
    schedules:
      - { cron: "0 6 * * *", timezone: UTC }

  - <<: *common
    entrypoint: epidrift.flows.refit.refit_flow
    schedules:
      - { cron: "0 1 * * sun", timezone: UTC }
    triggers:
      - expect: [epidrift.filter.misfit]
        match:
          prefect.resource.id: "epidrift.project.{{ $EPIDRIFT_NAME }}"

  - <<: *common
    entrypoint: epidrift.flows.control.control_flow
    schedules:
      - { cron: "0 7 * * *", timezone: UTC }
