# A host that opens connections to more than 20 hosts and ports raises an alarm, and can open no more.
topology: manhattan4
states:
  tried:  {kind: set, window: 30, size: 40000, sync_rate: 3.2}
  fanout: {kind: counts, window: 30, size: 50}
policy: |
  if syn and not ack:
      if (src, dst, dport) not in tried:
          tried.add(src, dst, dport)
          fanout[src] += 1
      if fanout[src] > 20:
          alarm()
          drop()
flows:
  - {src: h1, dst: h4, pattern: scan, demand: 0.5}
  - {src: h1, dst: h13, pattern: scan, demand: 0.5}
  - {src: h4, dst: h8, proto: tcp, dport: 80, demand: 2}
  - {src: h13, dst: h14, proto: tcp, dport: 80, demand: 2}
