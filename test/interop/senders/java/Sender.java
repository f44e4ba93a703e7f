import io.opentelemetry.api.trace.StatusCode;
import io.opentelemetry.context.Context;
import io.opentelemetry.sdk.autoconfigure.AutoConfiguredOpenTelemetrySdk;

/** Sends the traces that sdks.suite.ts expects, with the official Java SDK. */
public class Sender {
  public static void main(String[] args) {
    try (var sdk = AutoConfiguredOpenTelemetrySdk.initialize().getOpenTelemetrySdk()) {
      var tracer = sdk.getTracer("interop");
      for (int round = 0; round < 100; round++) {
        for (var name : new String[] {"checkout", "health", "browse"}) {
          var root = tracer.spanBuilder(name).startSpan();
          var child = tracer.spanBuilder("query").setParent(Context.root().with(root)).startSpan();
          if (name.equals("checkout")) child.setStatus(StatusCode.ERROR, "failed");
          child.end();
          root.end();
        }
      }
    }
  }
}
