#                 pseudowire              a LAN            ,- eth2 OSPF --.
#   pc1 --- left ------------ mover ------ lan ------ right -- eth3 IS-IS - pc2
#                10.0.12.0/24         10.0.23.0/24         |- eth4 BGP ---|
#                                                          `- eth5 static '
#
#   left - mover:  OSPFv2, OSPFv3 and IS-IS point-to-point; BGP unnumbered; BGP
#                  and BFD multihop, between loopbacks; BFD
#   mover - right: OSPFv2, OSPFv3 and IS-IS with mover as DR; BGP with MD5; BGP
#                  over IPv6 with TTL security; BFD
#
# Each of pc2's networks is reached through one protocol alone. Hellos are 1 s,
# BGP's hold time 3 s and BFD 50 ms x 3. right is an FRR that vroom does not
# manage. The tests also put BIRD, which has no IS-IS, in mover's place.
name: protocols

topology:
  nodes:
    left:
      binds: [daemons:/etc/frr/daemons, left.conf:/etc/frr/frr.conf]
    mover:
      binds: [daemons:/etc/frr/daemons, mover.conf:/etc/frr/frr.conf]
      exec: [ip addr replace 10.255.0.2/32 dev lo] # for BIRD
    lan:
      kind: bridge
    right:
    pc1:
      exec:
        - ip route add default via 10.0.1.1
        - ip route add default via fd00:1::1
    pc2:
      exec:
        - ip route add default via 10.0.2.1
        - ip route add default via fd00:2::1
  links:
    - endpoints: ["pc1:eth1", "left:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
      ipv6: ["fd00:1::2/64", "fd00:1::1/64"]
    - type: veth
      endpoints:
        - {node: left, interface: eth2, ipv4: 10.0.12.1/24, mac: "02:00:00:00:00:01"}
        - {node: mover, interface: eth1, ipv4: 10.0.12.2/24, mac: "02:00:00:00:00:02"}
    - endpoints: ["mover:eth2", "lan:1"]
      ipv4: [10.0.23.2/24]
      ipv6: ["fd00:23::2/64"]
    - endpoints: ["right:eth1", "lan:2"]
      ipv4: [10.0.23.3/24]
      ipv6: ["fd00:23::3/64"]
    - endpoints: ["right:eth2", "pc2:eth2"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
      ipv6: ["fd00:2::1/64", "fd00:2::2/64"]
    - endpoints: ["right:eth3", "pc2:eth3"]
      ipv4: [10.0.3.1/24, 10.0.3.2/24]
    - endpoints: ["right:eth4", "pc2:eth4"]
      ipv4: [10.0.4.1/24, 10.0.4.2/24]
      ipv6: ["fd00:4::1/64", "fd00:4::2/64"]
    - endpoints: ["right:eth5", "pc2:eth5"]
      ipv4: [10.0.5.1/24, 10.0.5.2/24]
