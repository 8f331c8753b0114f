#                         ,------------ r2 -----------.
#   pc1 --- [ r1 ] ======= eth2     VRF red       eth1 --- pc2
# 10.0.1.2                |---------------------------|  10.0.2.2
#                  pc4 --- eth4     VRF blue      eth3 --- pc3
#                10.0.1.3 `---------------------------'  10.0.2.2
#
# The two VRFs use the same networks. In red, OSPF carries IPv4, and BGP with a
# password IPv6. pc4 reaches 10.7.0.1, on pc3, with a label that r2 pops.
#
# The routers are in routers.yaml. Each host more would cost an emulated processor
# seconds, so r2 moves to r1's.
name: vrfs

topology:
  nodes:
    pc1:
      exec: ["ip route add default via 10.0.1.1 && ip route add default via fd00:1::1"]
    pc2:
      exec: ["ip route add default via 10.0.2.1 && ip route add default via fd00:2::1"]
    pc3:
      exec: ["ip route add default via 10.0.2.1 && ip address add 10.7.0.1/32 dev lo"]
    pc4:
      exec: ["ip route add default via 10.0.1.1 && ip route add 10.7.0.1 encap mpls 100 via 10.0.1.1"]
    lan1: {kind: bridge}
    lan2: {kind: bridge}
    lan3: {kind: bridge}
    lan4: {kind: bridge}
  links:
    - endpoints: ["pc1:eth1", "lan1:p1"]
      ipv4: [10.0.1.2/24]
      ipv6: ["fd00:1::2/64"]
    - endpoints: ["pc2:eth1", "lan2:p2"]
      ipv4: [10.0.2.2/24]
      ipv6: ["fd00:2::2/64"]
    - endpoints: ["pc3:eth1", "lan3:p3"]
      ipv4: [10.0.2.2/24]
    - endpoints: ["pc4:eth1", "lan4:p4"]
      ipv4: [10.0.1.3/24]
