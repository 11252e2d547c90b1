# Each guess at a password sends an SSH server packets of the same lengths, whichever host makes it.
# More than 50 packets of one length in a window raise an alarm. Bare ACKs and full segments are alike anyway.
topology: manhattan4
states:
  alike: {kind: counts, window: 30s, size: 2000, sync_rate: 1.6}
policy: |
  if proto == tcp and dport == 22 and 80 < length < 1000:
      alike[dst, length] += 1
      if alike[dst, length] > 50:
          alarm()
flows:
  - {src: h1, dst: h16, proto: tcp, dport: 22}
  - {src: h4, dst: h16, proto: tcp, dport: 22}
  - {src: h13, dst: h14, proto: tcp, dport: 22, demand: 0.5}
