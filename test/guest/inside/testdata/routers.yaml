version: 1
routers:
  - name: r1
    host: h1
    daemon: frr
    files: {/etc/frr/daemons: daemons, /etc/frr/frr.conf: r1.conf}
    ports:
      - {name: eth1, addresses: [10.0.1.1/24, "fd00:1::1/64"]}
      - {name: eth2, addresses: [10.0.12.1/24, "fd00:12::1/64"]}
  - name: r2
    host: h2
    daemon: frr
    files: {/etc/frr/daemons: daemons, /etc/frr/frr.conf: r2.conf}
    vrfs:
      - {name: red, table: 10, addresses: [10.255.0.2/32]}
      - {name: blue, table: 20}
    ports:
      - {name: eth1, vrf: red, addresses: [10.0.2.1/24, "fd00:2::1/64"]}
      - {name: eth2, vrf: red, addresses: [10.0.12.2/24, "fd00:12::2/64"]}
      - {name: eth3, vrf: blue, addresses: [10.0.2.1/24]}
      - {name: eth4, vrf: blue, addresses: [10.0.1.1/24]}
links:
  - pseudowire: [r1:eth2, r2:eth2]
  - attachment: {port: r1:eth1, interface: seg1}
  - attachment: {port: r2:eth1, interface: seg2}
  - attachment: {port: r2:eth3, interface: seg3}
  - attachment: {port: r2:eth4, interface: seg4}
