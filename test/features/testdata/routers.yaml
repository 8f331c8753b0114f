#   pc1 -- eth1 [      ] eth2 ====== [ core ] -- pc2, 10.9.9.9
#   pc3 -- eth3 [ edge ] eth4 ------------------ pc4, 10.9.9.9
version: 1
routers:
  - name: edge
    host: h1
    daemon: bird
    files: {/etc/bird/bird.conf: edge.conf}
    ports:
      - name: eth1
        addresses: [10.0.1.1/24, "fd00:1::1/64"]
        acl:
          - {action: deny, protocol: udp, to: 10.0.3.0/24}
          - {action: permit, protocol: udp, from: 10.0.1.2, to: 10.0.2.0/24, to_ports: 1024-65535}
          - {action: deny, protocol: tcp, to_ports: 22}
      - name: eth2
        addresses: [10.0.12.1/24, "fd00:12::1/64"]
        acl:
          - {action: permit, protocol: udp, from: "fd00:2::/64"}
          - {action: deny, from: 10.0.2.2, to: 10.0.3.2, protocol: udp}
      - {name: eth3, addresses: [10.0.3.1/24]}
      - {name: eth4, addresses: [10.0.4.1/24]}
  - name: core
    host: h2
    daemon: bird
    files: {/etc/bird/bird.conf: core.conf}
    ports:
      - {name: eth1, addresses: [10.0.12.2/24, "fd00:12::2/64"]}
      - {name: eth2, addresses: [10.0.2.1/24, "fd00:2::1/64"]}
links:
  - pseudowire: [edge:eth2, core:eth1]
  - attachment: {port: edge:eth1, interface: seg1}
  - attachment: {port: core:eth2, interface: seg2}
  - attachment: {port: edge:eth3, interface: seg3}
  - attachment: {port: edge:eth4, interface: seg4}
