# Each host may send 50,000 bytes in an hour or two.
topology: manhattan4
states:
  used: {kind: counts, window: 3600, size: 50}
policy: |
  if used[src] >= 50000:
      drop()
  used[src] += length
flows:
  - {src: h1, dst: h4, demand: 2}
  - {src: h1, dst: h13, demand: 2}
  - {src: h16, dst: h12}
