# Stamps kept spans with the task that sampled them. start.sh sets the variables.
# They are not named aws.ecs.*, which would overwrite what the senders say of themselves.
General:
  ConfigurationVersion: 2
Network:
  ListenAddr: 0.0.0.0:4318
GRPCServerParameters:
  ListenAddr: 0.0.0.0:4317
Specialized:
  AdditionalAttributes:
    sampler.ecs.cluster: ${ECS_CLUSTER}
    sampler.ecs.task.arn: ${ECS_TASK_ARN}
    sampler.ecs.task.family: ${ECS_TASK_FAMILY}
Exporters:
  - Type: otlp-http
    Endpoint: http://backend:4318
