#      isp1 (AS 65001)              isp2 (AS 65002)
#        | 10.0.1.0/24                | 10.0.2.0/24
#        r1 ---------- 10 ----------- r2
#       /  \                         /  \
#      |    '-- 10 -- r3 --- 15 ----'    |
#       \                               /
#        '---------- station ----------'
#
# r1, r2 and r3 are AS 65000, with OSPF at these costs and a full iBGP mesh. Both
# ISPs announce the eight /28s of 198.51.100.0/25, and isp2 two prefixes more.
# r1 sends the station its Loc-RIB by BMP, and r2 what it learns from its peers.
name: border

topology:
  nodes:
    r1:
      binds: [daemons:/etc/frr/daemons, r1.conf:/etc/frr/frr.conf]
    r2:
      binds: [daemons:/etc/frr/daemons, r2.conf:/etc/frr/frr.conf]
    r3:
      binds: [daemons:/etc/frr/daemons, r3.conf:/etc/frr/frr.conf]
    isp1:
      binds: [isp.daemons:/etc/frr/daemons, isp1.conf:/etc/frr/frr.conf]
    isp2:
      binds: [isp2.conf:/etc/bird/bird.conf]
    station: {}
  links:
    - {endpoints: ["r1:eth1", "r2:eth1"], ipv4: [10.0.12.1/24, 10.0.12.2/24]}
    - {endpoints: ["r1:eth2", "r3:eth1"], ipv4: [10.0.13.1/24, 10.0.13.3/24]}
    - {endpoints: ["r2:eth2", "r3:eth2"], ipv4: [10.0.23.2/24, 10.0.23.3/24]}
    - {endpoints: ["r1:eth3", "isp1:eth1"], ipv4: [10.0.1.1/24, 10.0.1.9/24]}
    - {endpoints: ["r2:eth3", "isp2:eth1"], ipv4: [10.0.2.2/24, 10.0.2.9/24]}
    - {endpoints: ["r1:eth4", "station:eth1"], ipv4: [10.9.1.1/24, 10.9.1.9/24]}
    - {endpoints: ["r2:eth4", "station:eth2"], ipv4: [10.9.2.2/24, 10.9.2.9/24]}
