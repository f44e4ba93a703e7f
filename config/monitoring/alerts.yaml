groups:
  - name: tailrace
    rules:
      - alert: TailraceLosesSpans
        expr: sum by (instance, cause) (increase(tailrace_spans_lost_total[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} gave up on spans ({{ $labels.cause }}). Its log says why."
      - alert: TailraceRefusesRequests
        expr: sum by (instance) (rate(tailrace_requests_refused_total{cause="unavailable"}[5m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no room, and senders must retry. Check the backend, then add memory or nodes."
      - alert: TailraceExporterIsRefused
        expr: tailrace_exporter_state{state="refused"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The backend refuses {{ $labels.exporter }} on {{ $labels.instance }}. Check its endpoint and credentials; /query/stats has the last error."
      - alert: TailraceExporterIsNotDelivering
        expr: tailrace_exporter_state{state=~"down|throttled"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.exporter }} on {{ $labels.instance }} is {{ $labels.state }}, and holds its backlog. /query/stats has the last error."
      - alert: TailraceExportQueueFills
        expr: tailrace_exporter_queue_bytes / tailrace_exporter_queue_limit_bytes > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The queue of {{ $labels.exporter }} on {{ $labels.instance }} is half full: its backend is down or slow."
      - alert: TailraceStorageFills
        expr: tailrace_storage_bytes / tailrace_storage_limit_bytes > 0.7
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses 70% of Storage.MaxSize, and refuses requests at 85%."
      - alert: TailraceStorageFails
        expr: increase(tailrace_storage_errors_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read or write its journal. Check the volume."
      - alert: TailraceConfigIsBad
        expr: tailrace_config_reload_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} runs on its old settings, and would not start again. Its log names the fault."
      - alert: TailracePeerIsDown
        expr: tailrace_peers_down > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach a listed node. /query/cluster names it."
      - alert: TailraceIsStressed
        expr: stress_level > 80
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is short of memory or CPU. Add some, or add nodes."
