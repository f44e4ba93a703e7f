# Each span reaches Tempo under the tenant that it came with.
General:
  ConfigurationVersion: 2
Network:
  ForwardHeaders: [x-scope-orgid]
Exporters:
  - Name: tempo
    Type: otlp-http
    Endpoint: http://tempo:4318
    Headers: { authorization: "Bearer ${TEMPO_TOKEN}" }
