#    h1 -- lan -- [ r1 ] ======== [ r2 ] -- h2
# 10.0.1.2               MTU 9000        10.0.2.2
#
# What containerlab files in the wild do: r1 binds a folder with one file for
# each daemon, the nodes have the names of hosts, and scripts set addresses.
name: mixed

topology:
  defaults:
    env: {PREFIX_LENGTH: "${MIXED_PREFIX_LENGTH:=24}"}
  kinds:
    linux: {image: alpine}
  groups:
    routers:
      image: quay.io/frrouting/frr:10.2.1
      binds: ["__clabNodeName__:/etc/frr", "address.sh:/address.sh"]
    computers:
      binds: ["address.sh:/address.sh:ro", "address.sh:/usr/share/mixed/address.sh"]
      sysctls: {net.ipv4.ip_default_ttl: 99}
      exec: [touch /etc/vroom-mixed]
  nodes:
    r1: {group: routers, exec: [/address.sh eth1 10.0.1.1]}
    r2: {group: routers, exec: [/address.sh eth1 10.0.2.1]}
    h1: {group: computers, exec: [/address.sh eth1 10.0.1.2 10.0.1.1]}
    h2: {group: computers, exec: [/address.sh eth1 10.0.2.2 10.0.2.1]}
    lan: {kind: bridge}
  links:
    - endpoints: ["h1:eth1", "lan:p1"]
    - endpoints: ["r1:eth1", "lan:p2"]
    - type: veth
      mtu: 9000
      endpoints: [{node: r1, interface: eth2}, {node: r2, interface: eth2}]
    - endpoints: ["r2:eth1", "h2:eth1"]
