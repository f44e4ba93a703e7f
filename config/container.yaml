# Laid over the built-in config when the container is given no config of its own.
Network:
  ListenAddr: 0.0.0.0:4318
GRPCServerParameters:
  ListenAddr: 0.0.0.0:4317
