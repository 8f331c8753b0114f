#   feed (AS 65009) --- eBGP --- r1 (BIRD)
name: table

topology:
  nodes:
    r1:
      binds: [table.conf:/etc/bird/bird.conf]
    feed: {}
  links:
    - endpoints: ["feed:eth1", "r1:eth1"]
      ipv4: [10.0.0.2/24, 10.0.0.1/24]
      ipv6: ["fd00::2/64", "fd00::1/64"]
