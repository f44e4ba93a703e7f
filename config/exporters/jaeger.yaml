# Jaeger shows a span's weight as the tag SampleRate.
General:
  ConfigurationVersion: 2
Exporters:
  - Name: jaeger
    Type: otlp-grpc
    Endpoint: http://jaeger:4317
