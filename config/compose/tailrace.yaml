General:
  ConfigurationVersion: 2
Network:
  ListenAddr: 0.0.0.0:4318
GRPCServerParameters:
  ListenAddr: 0.0.0.0:4317
Storage:
  Path: /var/lib/tailrace
Exporters:
  - Name: jaeger
    Type: otlp-grpc
    Endpoint: http://jaeger:4317
