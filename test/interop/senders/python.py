"""Sends the traces that sdks.suite.ts expects, with the official Python SDK."""

import os

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import StatusCode

if os.environ["OTEL_EXPORTER_OTLP_PROTOCOL"] == "grpc":
    from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
else:
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
tracer = provider.get_tracer("interop")
for name in ["checkout", "health", "browse"] * 100:
    with tracer.start_as_current_span(name), tracer.start_as_current_span("query") as child:
        if name == "checkout":
            child.set_status(StatusCode.ERROR, "failed")
provider.shutdown()
