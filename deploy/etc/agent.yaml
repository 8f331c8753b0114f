# The agent of this host. Set underlay and, for more than one host, listen, tls
# and peers. Then run "systemctl enable --now vroom-agent". Routers do not notice
# a restart. Paths are relative to this file. The guide is hosts.md in the manual.
version: 1

# The host's name, as in its certificate. By default it is the kernel's.
#name: h1

# The IPv4 address that GRE is sent from. It must be on the Ethernet interface
# that leads to the other hosts, whose MTU must be 42 above that of any port.
#underlay: 192.0.2.1

# Where other agents and operators connect, with mutual TLS.
#listen: 192.0.2.1:7420

# "vroom pki" makes these. New files are taken up without a restart.
#tls: {ca: ca.pem, cert: h1.pem, key: h1.key}

# The other hosts, by name.
#peers: {h2: "192.0.2.2:7420"}

# Where Prometheus scrapes /metrics, over plain HTTP. By default, nowhere.
#metrics: 127.0.0.1:7421

# An etcd cluster, in which the host registers and finds its peers.
#etcd:
#  endpoints: ["https://192.0.2.10:2379"]
#  tls: {ca: etcd-ca.pem, cert: etcd.pem, key: etcd.key}

# How many routers the host takes. By default only its memory limits them.
#max_routers: 16

# NICs on which frames to and from xdp data planes stay in XDP, past qdiscs and
# tcpdump. Adding or removing one resets it, with most drivers.
#xdp_interfaces: [eth1]

# Which CRIU to use. By default it is the host's own if that passes a trial, or
# else the one that "vroom setup criu" builds.
#criu_root: /var/cache/vroom/criu

# How pre-copy finds changed pages: write-protect, soft-dirty or none. By
# default it is the first of these that works.
#dirty_tracking: soft-dirty

# The routers' files and images, the agent's state and its audit log.
#state_dir: /var/lib/vroom/agent

# The API for root on this host.
#socket: /run/vroom/agent.sock
