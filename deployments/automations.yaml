# Notifications for every project on a work pool. `epidrift serve` makes its own, from schedule.notify.
#
# Put in your notification block's id, from `prefect block ls`, and then:
#   prefect automation create --from-file deployments/automations.yaml
automations:
  - name: "epidrift: notify of alerts"
    trigger:
      type: event
      expect: ["epidrift.*"]
    actions:
      - type: send-notification
        block_document_id: &block 00000000-0000-0000-0000-000000000000
        subject: "{{ event.payload.project }}: {{ event.event }}"
        body: "{{ event.payload.message }}"

  - name: "epidrift: notify of failed runs"
    trigger:
      type: event
      expect: [prefect.flow-run.Failed, prefect.flow-run.Crashed]
      match_related:
        prefect.resource.id: "prefect.tag.epidrift-*"
    actions:
      - type: send-notification
        block_document_id: *block
        subject: "{{ deployment.name }}: {{ event.event }}"
        body: "The {{ flow.name }} run {{ flow_run.name }} did not finish: {{ flow_run | ui_url }}"
