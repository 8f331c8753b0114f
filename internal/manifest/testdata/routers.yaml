#  br0 -- [ edge1 ] -- [ core1 ] -- enp3s0 of h3
#            h1           h2
version: 1
routers:
  - name: edge1
    host: h1
    daemon: frr
    files:
      /etc/frr/frr.conf: frr.conf
    ports:
      - name: eth1
        mtu: 9000
        addresses: [10.0.12.1/24, "fd00:12::1/64"]
      - name: eth2
        mac: 02-00-00-00-00-0A
  - name: core1
    host: h2
    daemon: bird
    image: bird3
    dataplane: xdp
    loopbacks: [10.255.0.2/32]
    ports:
      - {name: eth1, mtu: 9000}
      - {name: eth2}
links:
  - pseudowire: [edge1:eth1, core1:eth1]
  - attachment: {port: edge1:eth2, interface: br0}
  - cable: {port: core1:eth2, host: h3, interface: enp3s0}
