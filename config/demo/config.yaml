# For `npm run demo`.
General:
  ConfigurationVersion: 2
Network:
  ListenAddr: 127.0.0.1:0
Exporters:
  - Type: console
Logger:
  Level: info
