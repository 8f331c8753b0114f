#             eBGP      h1        h2
#   feeder --------- [ dut ] <-> [   ]
#  10.0.0.2          10.0.0.1
#  fd00::2           fd00::1
#
# The benchmark fills in the image and its daemon.
name: bench

topology:
  nodes:
    dut:
      labels: {vroom.image: $IMAGE}
      binds: [$DAEMON:/etc/$DAEMON]
    feeder: {}
  links:
    - endpoints: ["feeder:eth1", "dut:eth1"]
      mtu: 1500
      ipv4: [10.0.0.2/24, 10.0.0.1/24]
      ipv6: ["fd00::2/64", "fd00::1/64"]
