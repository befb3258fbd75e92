# Prometheus's alert rules for zsram. docs/servers.md says what to do about each.
groups:
  - name: zsram
    rules:
      - alert: ZsramDown
        expr: zsram_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} is dead or does not answer"

      - alert: ZsramMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?zsram.prom"} > 300
        labels: {severity: warning}
        annotations:
          summary: "zsram's metrics are over five minutes old"

      - alert: ZsramDataLost
        expr: zsram_lost_blocks > 0 or increase(zsram_failed_reads_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} has blocks that cannot be read"

      - alert: ZsramSwapUnprotected
        expr: zsram_info{swap="unprotected"}
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Swapping to {{ $labels.device }} can hang the machine"

      - alert: ZsramKilledAProgram
        expr: increase(zsram_oom_kills_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} has called the OOM killer"

      - alert: ZsramRefusesWrites
        expr: increase(zsram_failed_writes_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} has refused writes"

      - alert: ZsramWritesWait
        expr: rate(zsram_write_stall_seconds_total[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Writes to {{ $labels.device }} wait for room a tenth of the time"

      - alert: ZsramNearlyFull
        expr: >
          zsram_orig_data_size_bytes > 0.9 * zsram_disksize_bytes
          or zsram_mem_used_bytes > 0.9 * (zsram_mem_limit_bytes > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} is within a tenth of its size or its mem-limit"

      - alert: ZsramSlowReads
        expr: histogram_quantile(0.99, rate(zsram_read_latency_seconds_bucket[10m])) > 0.02
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One read in a hundred from {{ $labels.device }} takes over 20 ms"

      # A reload is a takeover too, so one alone is no alarm.
      - alert: ZsramKeepsCrashing
        expr: increase(zsram_takeovers_total[1h]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} has had three takeovers within an hour"

      - alert: ZsramNoStandby
        expr: zsram_info{standby="missing"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} would not survive a crash"

      - alert: ZsramBackingFails
        expr: increase(zsram_backing_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The backing store of {{ $labels.device }} gives errors"

      - alert: ZsramSaveFailed
        expr: zsram_last_save_failed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The state file or mirror of {{ $labels.device }} is out of date"
