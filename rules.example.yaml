# Rules to start from: keep what went wrong or was slow, drop noise, and thin the rest.
# The first rule that matches decides. docs/rules.md lists every sampler and operator.
# Check a change with: tailrace --validate -r rules.yaml
RulesVersion: 2

Samplers:
  # Add a sibling of __default__ to give an environment or service rules of its own.
  __default__:
    RulesBasedSampler:
      Rules:
        # `error` is set on a span whose status is ERROR.
        - Name: errors
          SampleRate: 1
          Conditions:
            - Field: error
              Operator: "="
              Value: true
              Datatype: bool

        # The first of these names that a span has is tested, so old and new conventions both work.
        - Name: server errors
          SampleRate: 1
          Conditions:
            - Fields: [http.response.status_code, http.status_code]
              Operator: ">="
              Value: 500
              Datatype: int

        # After the errors, so that a failing health check is still seen.
        - Name: health checks
          Drop: true
          Conditions:
            - Fields: [root.http.route, root.url.path, root.http.target]
              Operator: matches
              Value: "^/(health|healthz|healthcheck|livez|readyz|ready|ping)$"

        # In a span scope, one span must meet all conditions.
        - Name: slow requests
          SampleRate: 1
          Scope: span
          Conditions:
            - Field: span.kind
              Operator: "="
              Value: server
            - Field: duration_ms
              Operator: ">="
              Value: 2000

        # About 100 spans a second. Rare endpoints and unusual traces are kept whole, and the rest thinned.
        # Every kept span carries its rate, so the backend's counts stay true.
        - Name: everything else
          Sampler:
            BudgetSampler:
              GoalThroughputPerSec: 100
              UseClusterSize: true
