#                      h2
#                    [ r2 ]
#            h1     /   :  \     h3
#   pc1 -- [ r1 ] -+    :   +- [ r3 ] -- pc2
# 10.0.1.2          .   v  .           10.0.2.2
# fd00:1::2          [    ]            fd00:2::2
#                      h4
#
# All traffic crosses r2. Move it: vroom migrate r2 --to h4
# The routers run OSPFv2 and OSPFv3 with 1 s hellos.
name: diamond

topology:
  nodes:
    r1:
      binds: [../daemons:/etc/frr/daemons, r1.conf:/etc/frr/frr.conf]
    r2:
      binds: [../daemons:/etc/frr/daemons, r2.conf:/etc/frr/frr.conf]
    r3:
      binds: [../daemons:/etc/frr/daemons, r3.conf:/etc/frr/frr.conf]
    pc1:
      exec:
        - ip route add default via 10.0.1.1
        - ip route add default via fd00:1::1
    pc2:
      exec:
        - ip route add default via 10.0.2.1
        - ip route add default via fd00:2::1
  links:
    - endpoints: ["pc1:eth1", "r1:eth1"]
      ipv4: [10.0.1.2/24, 10.0.1.1/24]
      ipv6: ["fd00:1::2/64", "fd00:1::1/64"]
    - endpoints: ["r1:eth2", "r2:eth1"]
      ipv4: [10.0.12.1/24, 10.0.12.2/24]
      ipv6: ["fd00:12::1/64", "fd00:12::2/64"]
    - endpoints: ["r2:eth2", "r3:eth1"]
      ipv4: [10.0.23.2/24, 10.0.23.3/24]
      ipv6: ["fd00:23::2/64", "fd00:23::3/64"]
    - endpoints: ["r3:eth2", "pc2:eth1"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
      ipv6: ["fd00:2::1/64", "fd00:2::2/64"]
