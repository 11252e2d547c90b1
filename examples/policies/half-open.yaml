# A host may have begun 20 TCP connections more than it has ended. One that closes its connections can open any number.
topology: manhattan4
states:
  opened: {kind: counts, window: 1min, size: 50}
  closed: {kind: counts, window: 1min, size: 50}
policy: |
  MOST_OPEN = 20

  if syn and not ack:
      if opened[src] - closed[src] >= MOST_OPEN:
          alarm()
          drop()
      opened[src] += 1
  elif fin or rst:
      closed[src] += 1
flows:
  - {src: h1, dst: h16, dport: 80, pattern: syn-flood}
  - {src: h4, dst: h16, proto: tcp, dport: 80, demand: 2}
