#   pc1 -------- r1 ---[ lan ]--- r2 -------- pc2
#    10.0.1.0/24     10.0.12.0/24     10.0.2.0/24
#
# Every link is an attachment, so nothing makes the two neighbours take turns.
# They speak OSPF with BFD.
name: lan

topology:
  nodes:
    r1:
      binds: [daemons:/etc/frr/daemons, frr.conf:/etc/frr/frr.conf]
    r2:
      binds: [daemons:/etc/frr/daemons, frr.conf:/etc/frr/frr.conf]
    lan:
      kind: bridge
    pc1:
      exec: [ip route add default via 10.0.1.1]
    pc2:
      exec: [ip route add default via 10.0.2.1]
  links:
    - endpoints: ["pc1:eth1", "r1:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
    - endpoints: ["r1:eth2", "lan:eth1"]
      ipv4: [10.0.12.1/24, ""]
    - endpoints: ["r2:eth2", "lan:eth2"]
      ipv4: [10.0.12.2/24, ""]
    - endpoints: ["pc2:eth1", "r2:eth1"]
      ipv4: [10.0.2.2/24, 10.0.2.1/24]
