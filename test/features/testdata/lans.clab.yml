# Four PCs, each on a LAN of its own: seg1 to seg4 on the hosts. The routers
# between them are in routers.yaml.
name: lans

topology:
  nodes:
    pc1:
      exec: [ip route add default via 10.0.1.1, "ip route add default via fd00:1::1"]
    pc2:
      exec: [ip route add default via 10.0.2.1, "ip route add default via fd00:2::1", ip address add 10.9.9.9/32 dev lo]
    pc3:
      exec: [ip route add default via 10.0.3.1]
    pc4:
      exec: [ip route add default via 10.0.4.1, ip address add 10.9.9.9/32 dev lo]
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
      ipv4: [10.0.3.2/24]
    - endpoints: ["pc4:eth1", "lan4:p4"]
      ipv4: [10.0.4.2/24]
