#                h1                      h2
#             +------+                +------+
#             |  r2 . . . . . . . . . . .>   |
#             |  |   |  one underlay  |      |
#     pc1 ----|- r1 ==================== r3 -|---- pc2
#   10.0.1.2  +------+      link      +------+   10.0.2.2
#   fd00:1::2                                    fd00:2::2
#
# The traffic between the PCs and the migration of r2 compete for one link:
#   vroom lab up dumbbell --underlay-rate 100M
#   vroom migrate r2 --to h2
# The routers run OSPFv2 and OSPFv3 with 1 s hellos.
name: dumbbell

topology:
  nodes:
    r1:
      binds: [../daemons:/etc/frr/daemons, r1.conf:/etc/frr/frr.conf]
    r2:
      binds: [../daemons:/etc/frr/daemons, r2.conf:/etc/frr/frr.conf]
      labels: {vroom.host: h1}
    r3:
      binds: [../daemons:/etc/frr/daemons, r3.conf:/etc/frr/frr.conf]
      labels: {vroom.host: h2}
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
    - endpoints: ["r1:eth3", "r3:eth1"]
      ipv4: [10.0.13.1/24, 10.0.13.3/24]
      ipv6: ["fd00:13::1/64", "fd00:13::3/64"]
    - endpoints: ["r3:eth2", "pc2:eth1"]
      ipv4: [10.0.2.1/24, 10.0.2.2/24]
      ipv6: ["fd00:2::1/64", "fd00:2::2/64"]
