# A host that sends more than 150 UDP packets in a window is cut off from UDP, wherever they go.
topology: manhattan4
states:
  sent: {kind: counts, window: 30, size: 50}
policy: |
  if proto == udp:
      sent[src] += 1
      if sent[src] > 150:
          alarm()
          drop()
flows:
  - {src: h6, dst: h1, proto: udp, demand: 2}
  - {src: h6, dst: h16, proto: udp, demand: 2}
  - {src: h1, dst: h2, proto: udp}
  - {src: h16, dst: h15, proto: udp}
