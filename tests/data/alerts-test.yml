# For "promtool test rules". One device has every trouble, and one has none.
rule_files: [../../conf/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'zsram_up{device="ill"}', values: 1+0x9 0+0x30}
      - {series: 'zsram_up{device="well"}', values: 1+0x28 0 1+0x9}
      - {series: 'node_textfile_mtime_seconds{device="ill",file="/x/zsram.prom"}', values: 0+0x40}
      - {series: 'node_textfile_mtime_seconds{device="well",file="zsram.prom"}', values: 0+60x40}
      - {series: 'zsram_lost_blocks{device="ill"}', values: 1+0x40}
      - {series: 'zsram_lost_blocks{device="well"}', values: 0+0x40}
      - {series: 'zsram_failed_reads_total{device="unreadable"}', values: 0+1x40}
      - {series: 'zsram_info{device="ill",swap="unprotected",standby="missing"}', values: 1+0x40}
      - {series: 'zsram_info{device="well",swap="protected",standby="ready"}', values: 1+0x40}
      - {series: 'zsram_oom_kills_total{device="ill"}', values: 0+0x25 1+0x15}
      - {series: 'zsram_oom_kills_total{device="well"}', values: 0 1+0x40}
      - {series: 'zsram_failed_writes_total{device="ill"}', values: 0+1x40}
      - {series: 'zsram_failed_writes_total{device="well"}', values: 5+0x40}
      - {series: 'zsram_write_stall_seconds_total{device="ill"}', values: 0+12x40}
      - {series: 'zsram_write_stall_seconds_total{device="well"}', values: 0+1x40}
      - {series: 'zsram_orig_data_size_bytes{device="ill"}', values: 95+0x40}
      - {series: 'zsram_disksize_bytes{device="ill"}', values: 100+0x40}
      - {series: 'zsram_mem_used_bytes{device="capped"}', values: 95+0x40}
      - {series: 'zsram_mem_limit_bytes{device="capped"}', values: 100+0x40}
      - {series: 'zsram_mem_used_bytes{device="well"}', values: 95+0x40}
      - {series: 'zsram_mem_limit_bytes{device="well"}', values: 0+0x40}
      - {series: 'zsram_read_latency_seconds_bucket{device="ill",le="0.03"}', values: 0+90x40}
      - {series: 'zsram_read_latency_seconds_bucket{device="ill",le="+Inf"}', values: 0+100x40}
      - {series: 'zsram_read_latency_seconds_bucket{device="well",le="0.001"}', values: 0+100x40}
      - {series: 'zsram_read_latency_seconds_bucket{device="well",le="+Inf"}', values: 0+100x40}
      - {series: 'zsram_takeovers_total{device="ill"}', values: 0+1x40}
      - {series: 'zsram_takeovers_total{device="well"}', values: 0+0x20 1+0x20}
      - {series: 'zsram_backing_errors_total{device="ill"}', values: 0+1x40}
      - {series: 'zsram_backing_errors_total{device="well"}', values: 3+0x40}
      - {series: 'zsram_last_save_failed{device="ill"}', values: 1+0x40}
      - {series: 'zsram_last_save_failed{device="well"}', values: 0+0x25 1+0x15}
    promql_expr_test:
      - expr: count by (alertname, device) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="ZsramDown",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramMetricsStale",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramDataLost",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramSwapUnprotected",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramKilledAProgram",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramRefusesWrites",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramWritesWait",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramNearlyFull",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramSlowReads",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramKeepsCrashing",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramNoStandby",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramBackingFails",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramSaveFailed",device="ill"}', value: 1}
          - {labels: '{alertname="ZsramDataLost",device="unreadable"}', value: 1}
          - {labels: '{alertname="ZsramNearlyFull",device="capped"}', value: 1}
