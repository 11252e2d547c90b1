# Port 22 of h16 opens to a host that has sent UDP to its port 7000, and then to 8000.
topology: manhattan4
states:
  knocked: {kind: set, window: 10, size: 200}
  allowed: {kind: set, window: 60, size: 200}
policy: |
  if dst == h16 and proto == udp:
      if dport == 7000:
          knocked.add(src)
      elif dport == 8000 and src in knocked:
          allowed.add(src)
  elif dst == h16 and dport == 22 and src not in allowed:
      drop()
flows:
  - {src: h1, dst: h16, proto: udp, dport: 7000, stop: 0.5}
  - {src: h1, dst: h16, proto: udp, dport: 8000, start: 1, stop: 1.5}
  - {src: h1, dst: h16, proto: tcp, dport: 22, start: 2}
  - {src: h4, dst: h16, proto: udp, dport: 8000, stop: 0.5}   # in the wrong order
  - {src: h4, dst: h16, proto: udp, dport: 7000, start: 1, stop: 1.5}
  - {src: h4, dst: h16, proto: tcp, dport: 22, start: 2}
