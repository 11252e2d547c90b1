# A service that gets more than 100 SYNs in a window takes no new connections. Those that are open go on.
# A port scan names a new service with every packet, so there is room for many.
topology: manhattan4
states:
  syns: {kind: counts, window: 30, size: 40000, sync_rate: 6}
policy: |
  if syn and not ack:
      syns[dst, dport] += 1
      if syns[dst, dport] > 100:
          alarm()
          drop()
flows:
  - {src: h1, dst: h11, dport: 80, pattern: syn-flood, demand: 2, start: 1}
  - {src: h16, dst: h11, dport: 80, pattern: syn-flood, demand: 2, start: 1}
  - {src: h1, dst: h2, proto: tcp, dport: 80, demand: 3}
  - {src: h16, dst: h11, proto: tcp, dport: 80, demand: 3}
