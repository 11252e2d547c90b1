topology: campus.gml
traffic: campus-flows.csv
states:
  count: {max_replicas: 2, sync_rate: 0.25}
