version: 1
routers:
  - name: r1
    host: h1
    daemon: frr
    image: ours:10
    files: {/etc/frr/frr.conf: frr.conf}
    ports: [{name: eth1}, {name: eth2}]
links:
  - attachment: {port: r1:eth1, interface: seg1}
  - attachment: {port: r1:eth2, interface: seg2}
