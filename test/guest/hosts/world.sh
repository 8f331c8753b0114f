# The rest of the guide's network, in namespaces of h1: a switch with a NIC
# towards each host's eno2, the router upstream, and a customer. The customer
# reaches 198.51.100.1 by a route from BGP, and is answered by one from OSPF.
for name in switch upstream customer; do ip netns add $name; done
ip link set eno3 netns switch
ip link set eno4 netns switch
ip -n switch -batch - <<END
link add switch up type bridge
link set eno3 master switch up
link set eno4 master switch up
link add eth0 link switch netns upstream type vlan id 10
link add eth0 link switch netns customer type vlan id 20
END
ip -n customer -batch - <<END
link set eth0 up
address add 10.0.20.2/24 dev eth0
route add default via 10.0.20.1
END
ip -n upstream -batch - <<END
link set lo up
link set eth0 up
address add 10.0.10.1/24 dev eth0
address add 198.51.100.1/32 dev lo
END
cat >/etc/frr/frr.conf <<END
interface eth0
 ip ospf area 0
 ip ospf cost 10
 ip ospf network point-to-point
 ip ospf hello-interval 2
 ip ospf dead-interval 12
router ospf
router bgp 65000
 neighbor 10.0.10.2 remote-as internal
 neighbor 10.0.10.2 password change-me
 neighbor 10.0.10.2 timers 13 39
 neighbor 10.0.10.2 timers connect 2
 address-family ipv4 unicast
  network 198.51.100.1/32
END
install -d -o frr -g frr /run/frr
for daemon in zebra ospfd bgpd; do ip netns exec upstream /usr/lib/frr/$daemon -d; done
vtysh -b
