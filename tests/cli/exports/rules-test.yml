# For `promtool test rules`: probe "bad" sets off every shipped rule, and probe "good" none.
rule_files: [../../../dpdk-config/prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="flowsieve",probe="bad"}', values: 0x20}
      - {series: 'up{job="flowsieve",probe="good"}', values: 1x20}
      - {series: 'flowsieve_healthy{probe="bad"}', values: 0x20}
      - {series: 'flowsieve_healthy{probe="good"}', values: 1x20}
      - {series: 'flowsieve_link_up{probe="bad"}', values: 0x20}
      - {series: 'flowsieve_link_up{probe="good"}', values: 1x19 0}
      - {series: 'flowsieve_frames_total{probe="bad"}', values: 0+10000x20}
      - {series: 'flowsieve_frames_total{probe="good"}', values: 0+10000x20}
      - {series: 'flowsieve_packets_total{probe="bad"}', values: 0 500x19}
      - {series: 'flowsieve_packets_total{probe="good"}', values: 0+1x14 14x5}
      - {series: 'flowsieve_port_frames_total{probe="bad",port="a"}', values: 0x20}
      - {series: 'flowsieve_port_frames_total{probe="bad",port="b"}', values: 0+10000x20}
      - {series: 'flowsieve_port_frames_total{probe="good"}', values: 0+10000x20}
      - {series: 'flowsieve_lost_frames_total{probe="bad",cause="nic_missed"}', values: 0+6x20}
      - {series: 'flowsieve_lost_frames_total{probe="bad",cause="no_buffer"}', values: 0+6x20}
      - {series: 'flowsieve_lost_frames_total{probe="good",cause="no_buffer"}', values: 0+6x20}
      - {series: 'flowsieve_lost_samples_total{probe="bad"}', values: 0+1x20}
      - {series: 'flowsieve_lost_samples_total{probe="good"}', values: 9x20}
      - {series: 'flowsieve_core_load_ratio{probe="bad"}', values: 0.95x20}
      - {series: 'flowsieve_core_load_ratio{probe="good"}', values: 0.8x20}
      - {series: 'flowsieve_core_load_ratio{probe="good",role="rx"}', values: 1x20}
      - {series: 'flowsieve_export_failing{probe="bad"}', values: 1x20}
      - {series: 'flowsieve_export_queued_reports{probe="bad"}', values: 1+1x20}
      - {series: 'flowsieve_export_failing{probe="good"}', values: 0x20}
      - {series: 'flowsieve_export_queued_reports{probe="good"}', values: 2x20}
      - {series: 'flowsieve_export_dropped_reports_total{probe="good"}', values: 4x20}
      - {series: 'flowsieve_alerts_firing{probe="bad"}', values: 0x20}
      - {series: 'flowsieve_alerts_fired_total{probe="bad"}', values: 0x18 1 1}
      - {series: 'flowsieve_alerts_firing{probe="good"}', values: 0x20}
      - {series: 'flowsieve_alerts_fired_total{probe="good"}', values: 3x20}
      - {series: 'flowsieve_epoch_end_time_seconds{probe="bad"}', values: 0+60x20}
      - {series: 'flowsieve_epoch_duration_seconds{probe="bad"}', values: 1x20}
      - {series: 'flowsieve_incidents_seen_until_seconds{probe="bad"}', values: 0+50x20}
      - {series: 'flowsieve_epoch_end_time_seconds{probe="good"}', values: 60+60x20}
      - {series: 'flowsieve_epoch_duration_seconds{probe="good"}', values: 60x20}
      - {series: 'flowsieve_incidents_seen_until_seconds{probe="good"}', values: 0+60x20}
    promql_expr_test:
      - expr: count by (probe) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{probe="bad"}', value: 11}]
