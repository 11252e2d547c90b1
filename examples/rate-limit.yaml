# Three corners each offer 200 packets a second, and three replicas together admit 200.
topology: manhattan4
duration: 15
unit_rate: 20
states:
  limit: {max_replicas: 3, sync_rate: 0.5, kind: rate-limit, limit: 200}
flows:
  - {src: s1, dst: s2, demand: 10}
  - {src: s4, dst: s8, demand: 10}
  - {src: s13, dst: s14, demand: 10}
