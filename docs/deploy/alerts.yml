groups:
  - name: s3nd
    rules:
      - alert: S3ndDown
        expr: up{job="s3nd"} == 0
        for: 1m
        annotations:
          summary: '{{ $labels.instance }} does not answer.'
      - alert: S3ndUploadsFailing
        # increase() sees nothing of a series' first value, so the second half finds failures before the first scrape.
        # A 412 is an upload with no_clobber that was rightly left out.
        expr: |
          sum by (instance, code) (
            increase(s3nd_upload_http_requests_total{code!~"200|412"}[5m]) > 0
            or (s3nd_upload_http_requests_total{code!~"200|412"} > 0 unless s3nd_upload_http_requests_total offset 5m)
          )
        annotations:
          summary: 'Uploads on {{ $labels.instance }} fail with {{ $labels.code }}. Its log names each one.'
      - alert: S3ndDeadlineMissed
        # The deadline is the daemon's S3ND_BURST_DEADLINE.
        expr: |
          increase(s3nd_burst_deadlines_missed_total[10m]) > 0
          or (s3nd_burst_deadlines_missed_total > 0 unless s3nd_burst_deadlines_missed_total offset 10m)
        annotations:
          summary: 'A burst on {{ $labels.instance }} missed its deadline. Its status page and its log say why.'
      - alert: S3ndAddressUnhealthy
        expr: s3nd_s3_address_healthy == 0
        for: 10m
        annotations:
          summary: '{{ $labels.instance }} has left the store address {{ $labels.address }}.'
      - alert: S3ndQueueStanding
        expr: min_over_time(s3nd_upload_queued[5m]) > 0
        annotations:
          summary: 'Files reach {{ $labels.instance }} faster than it can send them.'
      - alert: S3ndLossyLink
        expr: rate(s3nd_s3_tcp_info_bytes_retrans_total[15m]) > 0.02 * rate(s3nd_s3_tcp_info_bytes_sent_total[15m])
        for: 15m
        annotations:
          summary: '{{ $labels.instance }} retransmits over 2% of its bytes. Its total limit may be too high.'
      - alert: S3ndWorkerDied
        expr: increase(s3nd_worker_restarts_total[15m]) > 0
        annotations:
          summary: 'A worker thread on {{ $labels.instance }} died and was replaced. Its log has the reason.'
