#          pseudowire           a LAN
#   near -------------- mover -- lan -- bird
#    |    10.0.12.0/24     10.0.23.0/24   |
#    `------------------------------------'
#          pseudowire, 10.0.13.0/24
#
# Each link has a BGP session, and those of mover also OSPF. bird runs BIRD.
name: verdict

topology:
  nodes:
    near:
      binds: [daemons:/etc/frr/daemons, near.conf:/etc/frr/frr.conf]
    mover:
      binds: [daemons:/etc/frr/daemons, mover.conf:/etc/frr/frr.conf]
    bird:
      binds: [bird.conf:/etc/bird.conf]
    lan:
      kind: bridge
  links:
    - endpoints: ["near:eth1", "mover:eth1"]
      ipv4: [10.0.12.1/24, 10.0.12.2/24]
    - endpoints: ["mover:eth2", "lan:1"]
      ipv4: [10.0.23.2/24]
    - endpoints: ["bird:eth1", "lan:2"]
      ipv4: [10.0.23.3/24]
    - endpoints: ["near:eth2", "bird:eth2"]
      ipv4: [10.0.13.1/24, 10.0.13.3/24]
