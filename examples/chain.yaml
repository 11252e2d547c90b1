# Three states in chains. `offered` counts before the limit and `passed` after it, so the report shows the order.
topology: manhattan4
states:
  offered: {max_replicas: 3, sync_rate: 0.5}
  limit: {max_replicas: 2, sync_rate: 1, kind: rate-limit, limit: 100}
  passed: {max_replicas: 2, sync_rate: 0.5}
flows:
  - {src: s1, dst: s6, demand: 4}                      # every state, in the order declared
  - {src: s16, dst: s12, demand: 4}
  - {src: s1, dst: s6, demand: 1, states: [passed]}    # the same hosts, told apart by UDP port
  - {src: s4, dst: s13, demand: 1, states: []}         # uses no state
