#              h1            h2            h3
#   pc1 ---- [ r1 ] ====== [ r2 ] ====== [ r3 ] ---- pc2
#              |  FRR         FRR          BIRD
#             feed
#
# ---- is an attachment and ==== a pseudowire. r1 and r2 speak OSPF, and all
# three BGP; both give up after 6 s. r2 has an end of every such session.
name: chain

topology:
  nodes:
    r1:
      binds: [daemons:/etc/frr/daemons, r1.conf:/etc/frr/frr.conf]
    r2:
      binds: [daemons:/etc/frr/daemons, r2.conf:/etc/frr/frr.conf]
    r3:
      binds: [r3.conf:/etc/bird/bird.conf]
    feed:
    pc1:
      exec: [ip route add default via 10.0.1.1]
    pc2:
      exec: [ip route add default via 10.0.2.1]
  links:
    - endpoints: ["pc1:eth1", "r1:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
    - endpoints: ["r1:eth2", "r2:eth1"]
      ipv4: [10.0.12.1/24, 10.0.12.2/24]
    - endpoints: ["r1:eth3", "feed:eth1"]
      ipv4: [10.0.9.1/24, 10.0.9.2/24]
    - endpoints: ["r2:eth2", "r3:eth1"]
      ipv4: [10.0.23.2/24, 10.0.23.3/24]
    - endpoints: ["r3:eth2", "pc2:eth1"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
