# A stateful firewall: an outside host may send only to an inside host that has lately sent to it.
topology: manhattan4
groups:
  inside: [h1, h4]
states:
  opened: {kind: set, window: 60}
policy: |
  if src in inside and dst not in inside:
      opened.add(src, dst)
  elif dst in inside and src not in inside and (dst, src) not in opened:
      drop()
flows:
  - {src: h1, dst: h13, demand: 2}
  - {src: h4, dst: h16, demand: 2}
  - {src: h13, dst: h1, start: 0.5}   # replies
  - {src: h16, dst: h4, start: 0.5}
  - {src: h16, dst: h1}               # unasked
