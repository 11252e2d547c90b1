# A host that opens more than five SSH connections in a window is banned from everything for ten to twenty minutes.
# Packets need `banned` both before and after `tries`, so the two are tied.
topology: manhattan4
states:
  banned: {kind: set, window: 10min, size: 500}
  tries:  {kind: counts, window: 30s, size: 50}
policy: |
  if src in banned:
      drop()
  if dport == 22 and syn and not ack:
      tries[src] += 1
      if tries[src] > 5:
          banned.add(src)
          alarm()
          drop()
flows:
  - {src: h1, dst: h16, dport: 22, pattern: syn-flood, demand: 0.5}
  - {src: h1, dst: h16, proto: udp, dport: 53, start: 2}   # by now h1 is banned
  - {src: h4, dst: h16, proto: tcp, dport: 22, demand: 2}  # one long connection
