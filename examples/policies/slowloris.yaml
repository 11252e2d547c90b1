# Slowloris holds a web server's connections open by sending almost nothing on each.
# A host with more than 20 connections, and under 400 bytes for each of them, can open no more.
topology: manhattan4
states:
  connections: {kind: counts, window: 1min, size: 50}
  volume:      {kind: counts, window: 1min, size: 50}
policy: |
  WEB = (80, 443)

  if proto != tcp or dport not in WEB:
      accept()
  volume[src] += length
  if syn and not ack:
      connections[src] += 1
      if connections[src] > 20 and volume[src] < 400 * connections[src]:
          alarm()
          drop()
flows:
  - {src: h1, dst: h16, dport: 80, pattern: syn-flood}
  - {src: h4, dst: h16, dport: 80, pattern: syn-flood}      # as many connections,
  - {src: h4, dst: h16, proto: tcp, dport: 443, demand: 2}  # but with data
