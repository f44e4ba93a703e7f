# docker compose -f config/compose/compose.yaml up --build
# Send OTLP to 127.0.0.1:4317 or :4318, and find what was kept at http://127.0.0.1:16686.
services:
  tailrace:
    build: ../..
    command: [-c, /etc/tailrace/config.yaml, -r, /etc/tailrace/rules.yaml]
    environment:
      # Set it to open http://127.0.0.1:4318/ui.
      TAILRACE_QUERY_AUTH_TOKEN: ${TAILRACE_QUERY_AUTH_TOKEN:-}
    ports: ["127.0.0.1:4317:4317", "127.0.0.1:4318:4318"]
    volumes:
      - ./tailrace.yaml:/etc/tailrace/config.yaml:ro
      - ../../rules.example.yaml:/etc/tailrace/rules.yaml:ro
      - journal:/var/lib/tailrace
    mem_limit: 1g
    stop_grace_period: 20s
    depends_on: [jaeger]

  jaeger:
    image: jaegertracing/jaeger:2.12.0
    ports: ["127.0.0.1:16686:16686"]

volumes:
  journal:
