# From second 3 to second 7, three sources flood h11. Each replica sees 160 packets in a window, and only their sum
# passes the threshold. Run it with `--fault stop-sync` and the attack is missed.
topology: manhattan4
duration: 12
unit_rate: 20
states:
  guard: {max_replicas: 3, sync_rate: 1, kind: heavy-hitter, threshold: 300, window: 2, action: drop}
flows:
  # Ordinary traffic, in three corners.
  - {src: s1, dst: s2, demand: 3}
  - {src: s2, dst: s1, demand: 3}
  - {src: s4, dst: s8, demand: 3}
  - {src: s8, dst: s4, demand: 3}
  - {src: s13, dst: s14, demand: 3}
  - {src: s14, dst: s13, demand: 3}
  # The attack.
  - {src: s1, dst: s11, demand: 4, start: 3, stop: 7}
  - {src: s4, dst: s11, demand: 4, start: 3, stop: 7}
  - {src: s13, dst: s11, demand: 4, start: 3, stop: 7}
  # A visitor after it, who finds the block lifted.
  - {src: s2, dst: s11, demand: 1, start: 9}
