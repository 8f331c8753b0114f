#   pc1 -- lan1 -- [ r1, in router.yaml ] -- lan2 -- pc2
name: lans

topology:
  nodes:
    pc1:
      exec: [ip route add default via 10.0.1.1]
    pc2:
      exec: [ip route add default via 10.0.2.1]
    lan1: {kind: bridge}
    lan2: {kind: bridge}
  links:
    - {endpoints: ["pc1:eth1", "lan1:p1"], ipv4: [10.0.1.2/24]}
    - {endpoints: ["pc2:eth1", "lan2:p2"], ipv4: [10.0.2.2/24]}
