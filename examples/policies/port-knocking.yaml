# Port 22 of h16 opens to a host that has sent UDP to its port 7000, and next to 8000. A knock at any other port starts
# over, so a scan, which comes to both in that order, opens nothing.
topology: manhattan4
states:
  stage: {kind: map, window: 1min, size: 200}
policy: |
  KNOCKED = 1
  OPEN = 2

  if dst == h16 and proto == udp:
      if dport == 7000:
          stage[src] = KNOCKED
      elif dport == 8000 and stage[src] in (KNOCKED, OPEN):
          stage[src] = OPEN
      elif stage[src] != 0:
          del stage[src]
  elif dst == h16 and dport == 22 and stage[src] != OPEN:
      drop()
flows:
  - {src: h1, dst: h16, proto: udp, dport: 7000, stop: 0.3}
  - {src: h1, dst: h16, proto: udp, dport: 8000, start: 1.4, stop: 1.7}
  - {src: h1, dst: h16, proto: tcp, dport: 22, start: 2.1}
  - {src: h4, dst: h16, proto: udp, dport: 7000, stop: 0.3}
  - {src: h4, dst: h16, proto: udp, dport: 7500, start: 0.7, stop: 1}   # a wrong knock
  - {src: h4, dst: h16, proto: udp, dport: 8000, start: 1.4, stop: 1.7}
  - {src: h4, dst: h16, proto: tcp, dport: 22, start: 2.1}
