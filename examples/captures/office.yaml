# An office with two uplinks. Only replies may reach the staff, and a source that keeps trying raises an alarm.
topology:
  links: [[west, core], [east, core], [west, lan], [east, lan], [core, dmz]]
  hosts:
    staff: {switch: lan, ip: 192.168.1.2/24, behind: [192.168.1.0/24]}
    web:   {switch: dmz, ip: 192.0.2.10/24}
    isp1:  {switch: west, behind: [198.51.100.0/24]}
    isp2:  {switch: east, behind: [203.0.113.0/24]}
groups: {inside: [192.168.1.0/24]}
states:
  opened:  {kind: set, window: 60, size: 200}
  refused: {kind: counts, window: 60, size: 50}
policy: |
  if src in inside:
      opened.add(src, dst)
  elif dst in inside and (dst, src) not in opened:
      refused[src] += 1
      if refused[src] > 20:
          alarm()
      drop()
traffic: office.pcap
