# Alert rules for the probes that Prometheus scrapes as job "flowsieve".
groups:
  - name: flowsieve
    rules:
      - alert: FlowsieveDown
        expr: up{job="flowsieve"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped; check the service and the token."

      - alert: FlowsieveNotMeasuring
        expr: flowsieve_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.probe }} does not measure; /health says why."

      - alert: FlowsieveLinkDown
        expr: flowsieve_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The link of {{ $labels.port }} on {{ $labels.probe }} is down."

      # A mirror that was taken away leaves the link up, and still sends LLDP and STP.
      - alert: FlowsieveNoTraffic
        expr: rate(flowsieve_packets_total[5m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} receives no IP packets; check the mirror or the tap."

      # The traffic of a probe's other ports hides this from the rule above.
      - alert: FlowsievePortSilent
        expr: rate(flowsieve_port_frames_total[5m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.probe }} receives nothing; check its cable and its mirror or tap."

      - alert: FlowsieveLosingFrames
        expr: >-
          sum without (cause) (rate(flowsieve_lost_frames_total[5m]))
          > 0.001 * rate(flowsieve_frames_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} loses over 0.1% of its frames; its warnings say why."

      - alert: FlowsieveLosingSamples
        expr: rate(flowsieve_lost_samples_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} is overloaded, and its intervals are wider than planned."

      # An RX core looks busy long before it is. For those, lost frames are the sign.
      - alert: FlowsieveCoreBusy
        expr: avg_over_time(flowsieve_core_load_ratio{role!="rx"}[5m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} {{ $labels.index }} of {{ $labels.probe }} is over 90% busy."

      - alert: FlowsieveExportFailing
        expr: >-
          increase(flowsieve_export_dropped_reports_total[5m]) > 0
          or (flowsieve_export_failing == 1 and flowsieve_export_queued_reports > 0)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.export }} export of {{ $labels.probe }} fails; /status says why."

      - alert: FlowsieveReloadFailed
        expr: flowsieve_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} runs on its old alerts and names; /status says why."

      # Pages for attacks come late, or not at all.
      - alert: FlowsieveDetectorBehind
        expr: flowsieve_epoch_end_time_seconds - flowsieve_incidents_seen_until_seconds > 30 + flowsieve_epoch_duration_seconds
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} is slow to look for incidents; give its control core a CPU of its own."

      # The probe judges every epoch. The counter shows what fired and cleared between two scrapes.
      - alert: FlowsieveAlert
        expr: flowsieve_alerts_firing > 0 or increase(flowsieve_alerts_fired_total[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.alert }} fires on {{ $labels.probe }}."
