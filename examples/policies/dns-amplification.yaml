# A DNS answer reaches only the host and port that asked that server.
topology: manhattan4
states:
  asked: {kind: set, window: 5, size: 40000, sync_rate: 1.1}
policy: |
  if proto == udp and dport == 53:
      asked.add(src, sport, dst)
  elif proto == udp and sport == 53 and (dst, dport, src) not in asked:
      drop()
flows:
  - {src: h1, dst: h16, proto: udp, sport: 4000, dport: 53}
  - {src: h16, dst: h1, proto: udp, sport: 53, dport: 4000, start: 0.5}
  - {src: h16, dst: h4, proto: udp, sport: 53, dport: 4000, demand: 4}   # h4 never asked
