# Two switches that are already up, for: p4replica controller line2 --switches examples/switches.yaml
version: 1
switches:
  s1: {address: "127.0.0.1:50051", device_id: 0, hosts: [1]}
  s2:
    address: "127.0.0.1:50052"
    device_id: 1
    hosts: [{port: 1, ip: 10.0.2.2, mac: "08:00:00:00:02:22"}]
    ports: [2]
