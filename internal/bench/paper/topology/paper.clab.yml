#                      h1          h2
#    feeder ---.
#       pc1 ---+--- [ dut ] <-> [     ]       The diamond: the probes of pc1 and
#       pc2 ---'                              pc2 never cross the underlay.
#
#       pc3 ------ [ left ] === [ right ] --- pc4
#                                             The dumbbell: those of pc3 and pc4
#                                             share it with the migration.
name: paper

topology:
  nodes:
    dut:
      binds: [bgp:/etc/frr/daemons, dut.conf:/etc/frr/frr.conf]
      labels: {vroom.host: h1}
    left:
      binds: [static:/etc/frr/daemons, left.conf:/etc/frr/frr.conf]
      labels: {vroom.host: h1}
    right:
      binds: [static:/etc/frr/daemons, right.conf:/etc/frr/frr.conf]
      labels: {vroom.host: h2}
    feeder: {}
    pc1: {exec: [ip route add default via 10.0.1.1]}
    pc2: {exec: [ip route add default via 10.0.2.1]}
    pc3: {exec: [ip route add default via 10.0.3.1]}
    pc4: {exec: [ip route add default via 10.0.4.1]}
  links:
    - {endpoints: ["feeder:eth1", "dut:eth1"], ipv4: [10.0.0.2/24, 10.0.0.1/24], mtu: 1500}
    - {endpoints: ["pc1:eth1", "dut:eth2"], ipv4: [10.0.1.2/24, 10.0.1.1/24]}
    - {endpoints: ["pc2:eth1", "dut:eth3"], ipv4: [10.0.2.2/24, 10.0.2.1/24]}
    - {endpoints: ["pc3:eth1", "left:eth1"], ipv4: [10.0.3.2/24, 10.0.3.1/24], mtu: 9000}
    - {endpoints: ["pc4:eth1", "right:eth1"], ipv4: [10.0.4.2/24, 10.0.4.1/24], mtu: 9000}
    - {endpoints: ["left:eth2", "right:eth2"], ipv4: [10.0.34.3/24, 10.0.34.4/24], mtu: 9000}
