# Several at once: a firewall, an alarm for scans, and a limit on DNS and NTP. The text is in guard.policy.
topology: manhattan4
groups:
  inside: [h1, h2, 10.0.0.8/30]
  servers: [h16]
states:
  opened: {kind: set, window: 60}
  seen:   {kind: set, window: 10, size: 40000, sync_rate: 2.2}
  fanout: {kind: counts, window: 10, size: 50, max_replicas: 3}
  limit:  {kind: rate-limit, limit: 20}
policy_file: guard.policy
flows:
  - {src: h1, dst: h16, proto: udp, dport: 53, demand: 3}
  - {src: h16, dst: h1, proto: udp, sport: 53, start: 0.5}
  - {src: h5, dst: h6, proto: udp}
  - {src: h5, dst: h2, proto: tcp, dport: 22}
  - {src: h13, dst: h14, pattern: scan}
