# An outside host may send TCP only on a connection that an inside host has opened, and must answer with a SYN first.
# A reset ends the connection at once. After a FIN, or once the inside host falls silent, it expires.
topology: manhattan4
groups:
  inside: [h1, h4]
states:
  phase: {kind: map, window: 5min, size: 40000, max_replicas: 1, sync_rate: 3.2}
policy: |
  OPENING = 1
  OPEN = 2
  CLOSING = 3

  if proto == tcp and src in inside and dst not in inside:
      if syn and not ack:
          phase[src, sport, dst, dport] = OPENING
      elif phase[src, sport, dst, dport] == 0:
          drop()
      elif rst:
          del phase[src, sport, dst, dport]
      elif phase[src, sport, dst, dport] == OPEN:
          if fin:
              phase[src, sport, dst, dport] = CLOSING
          else:
              phase[src, sport, dst, dport] = OPEN   # so that it does not expire
  elif proto == tcp and dst in inside and src not in inside:
      if phase[dst, dport, src, sport] == 0:
          drop()
      elif rst:
          del phase[dst, dport, src, sport]
      elif phase[dst, dport, src, sport] == OPENING:
          if not syn:
              drop()
          phase[dst, dport, src, sport] = OPEN
      elif fin:
          phase[dst, dport, src, sport] = CLOSING
flows:
  - {src: h1, dst: h13, proto: tcp, sport: 5000, dport: 80}
  - {src: h13, dst: h1, proto: tcp, sport: 80, dport: 5000, start: 0.5}   # the answer
  - {src: h13, dst: h1, proto: tcp, sport: 80, dport: 5001}               # the same hosts, but no connection
  - {src: h16, dst: h4, pattern: scan}
