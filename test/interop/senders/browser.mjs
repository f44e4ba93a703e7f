// Sends the traces that sdks.suite.ts expects, with the official browser SDK.
import { ROOT_CONTEXT, SpanStatusCode, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { BatchSpanProcessor, WebTracerProvider } from '@opentelemetry/sdk-trace-web';

globalThis.sendTraces = async (url) => {
  const provider = new WebTracerProvider({
    resource: resourceFromAttributes({ 'service.name': 'shop' }),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter({ url }))],
  });
  const tracer = provider.getTracer('interop');
  for (let round = 0; round < 100; round++) {
    for (const name of ['checkout', 'health', 'browse']) {
      const root = tracer.startSpan(name);
      const child = tracer.startSpan('query', {}, trace.setSpan(ROOT_CONTEXT, root));
      if (name === 'checkout') child.setStatus({ code: SpanStatusCode.ERROR, message: 'failed' });
      child.end();
      root.end();
    }
    await provider.forceFlush();
  }
};
