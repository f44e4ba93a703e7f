# Senders need no key of their own: this one is used where they give none.
General:
  ConfigurationVersion: 2
AccessKeys:
  SendKey: ${HONEYCOMB_API_KEY}
  SendKeyMode: missingonly
Exporters:
  - Type: honeycomb
