#   pc1 --- r1 --- pc2
#
# The shortest path through a router, for the highest rate that one machine can
# both send and forward.
name: single

topology:
  nodes:
    r1:
      binds: [daemons:/etc/frr/daemons, frr.conf:/etc/frr/frr.conf]
    pc1:
      exec: [ip route add default via 10.0.1.1]
    pc2:
      exec: [ip route add default via 10.0.2.1]
  links:
    - endpoints: ["pc1:eth1", "r1:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
    - endpoints: ["pc2:eth1", "r1:eth2"]
      ipv4: [10.0.2.2/24, 10.0.2.1/24]
