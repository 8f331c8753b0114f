#            10.0.1.0/24          10.0.2.0/24
#   feed ---------------- mover -------------- pc2
#     |
#     +------------------ twin
#            10.0.3.0/24
#
# feed sends both routers the same updates, and only mover moves.
name: churn

topology:
  nodes:
    mover:
      binds: [daemons:/etc/frr/daemons, frr.conf:/etc/frr/frr.conf]
    twin:
      binds: [daemons:/etc/frr/daemons, frr.conf:/etc/frr/frr.conf]
    feed:
      exec: [ip route add 10.0.2.0/24 via 10.0.1.1]
    pc2:
      exec: [ip route add default via 10.0.2.1]
  links:
    - endpoints: ["feed:eth1", "mover:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
      ipv6: ["fd00:1::2/64", "fd00:1::1/64"]
    - endpoints: ["mover:eth2", "pc2:eth1"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
    - endpoints: ["feed:eth2", "twin:eth1"]
      ipv4: [10.0.3.2/24, 10.0.3.1/24]
      ipv6: ["fd00:3::2/64", "fd00:3::1/64"]
