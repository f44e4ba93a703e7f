# For `npm run demo`. One rule has a common mistake, so that there is advice to see.
RulesVersion: 2
Samplers:
  __default__:
    RulesBasedSampler:
      Rules:
        - Name: errors
          SampleRate: 1
          Conditions: { Field: error, Operator: exists }
        - Name: server errors
          SampleRate: 1
          Conditions: { Field: http.status_code, Operator: ">=", Value: 500 }
        - Name: health checks
          Drop: true
          Conditions: { Field: root.http.route, Operator: "=", Value: healthz }
        - Name: slow requests
          SampleRate: 2
          Conditions: { Field: root.duration_ms, Operator: ">", Value: 590 }
        - Name: everything else
          Sampler:
            EMAThroughputSampler:
              GoalThroughputPerSec: 100
              AdjustmentInterval: 3s
              FieldList: [root.service.name, root.name]
