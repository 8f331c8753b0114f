#         cable to h1      pseudowire       attachment
#   pc1 ------------- core ---------- edge ------------ isp ----- pc2
#        10.0.1.0/24      10.0.12.0/24  |  10.0.23.0/24    10.0.2.0/24
#                           MTU 1400    | 10.0.9.0/24
#                                      feed
#
# core and edge are AS 65001, and speak OSPF. isp, AS 65002, is an FRR that
# vroom does not manage. feed, AS 65009, announces what the test tells it to.
name: edge

topology:
  nodes:
    core:
      binds: [daemons:/etc/frr/daemons, core.conf:/etc/frr/frr.conf]
    edge:
      binds: [daemons:/etc/frr/daemons, edge.conf:/etc/frr/frr.conf]
    isp:
    feed:
      exec:
        - ip addr add 10.9.1.1/32 dev lo
        - ip addr add 10.9.2.1/32 dev lo
        - ip route add default via 10.0.9.1
    pc1:
      exec:
        - ip route add default via 10.0.1.1
        - ip route add default via fd00:1::1
    pc2:
      exec:
        - ip route add default via 10.0.2.1
        - ip route add default via fd00:2::1
  links:
    - endpoints: ["pc1:eth1", "core:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
      ipv6: ["fd00:1::2/64", "fd00:1::1/64"]
      labels: {vroom.cable: h1}
    - endpoints: ["core:eth2", "edge:eth1"]
      ipv4: [10.0.12.1/24, 10.0.12.2/24]
      ipv6: ["fd00:12::1/64", "fd00:12::2/64"]
      mtu: 1400
    - endpoints: ["edge:eth2", "isp:eth1"]
      ipv4: [10.0.23.2/24, 10.0.23.3/24]
      ipv6: ["fd00:23::2/64", "fd00:23::3/64"]
    - endpoints: ["edge:eth3", "feed:eth1"]
      ipv4: [10.0.9.1/24, 10.0.9.2/24]
    - endpoints: ["isp:eth2", "pc2:eth1"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
      ipv6: ["fd00:2::1/64", "fd00:2::2/64"]
