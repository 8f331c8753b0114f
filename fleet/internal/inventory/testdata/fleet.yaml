# Three sites in a triangle, two of whose sides share a bridge.
#
#        chicago (chi1, chi2)
#         /               \
#   denver (den1) --- new-york (nyc1, nyc2)
version: 1
timezone: America/Chicago

host_defaults:
  max_routers: 4
  max_routes: 4000000
  memory: 16GB
  throughput: 40G
  idle_watts: 200
  peak_watts: 350
  price: 0.12

hosts:
  - {name: chi1, site: chicago, price_by_hour: {7: 0.14, 22: 0.06}}
  - {name: chi2, site: chicago, price_by_hour: {7: 0.14, 22: 0.06}, backends: [kernel]}
  - {name: den1, site: denver, uplink: 10G}
  - {name: nyc1, site: new-york, price: 0.2}
  - {name: nyc2, site: new-york, price: 0.2, idle_watts: 300, peak_watts: 500}

links:
  - {between: [chicago, denver], capacity: 10G, delay: 8ms, risk_groups: [mississippi]}
  - {between: [chicago, new-york], capacity: 10G, delay: 6ms}
  - {name: southern, between: [denver, new-york], capacity: 2G, delay: 15ms, risk_groups: [mississippi]}

routers:
  - {name: core1, host: chi1, routes: 1000000, memory: 2GB, dataplane: xdp}
  - {name: core2, host: chi2, routes: 1000000, memory: 2GB, backup_for: [core1]}
  - name: west
    host: den1
    ports: [{name: eth3, host: den1, traffic: 2G}]
  - {name: east1, host: nyc1, max_stretch: 2ms, ports: [{name: eth3, site: new-york, traffic: 1G}]}
  - {name: east2, host: nyc2, max_stretch: 2ms, ports: [{name: eth3, site: new-york, traffic: 1G}]}

pseudowires:
  - {between: [west, core1], traffic: 1500M}
  - {between: [west, core2], traffic: 500M}
  - {between: [core1, east1], traffic: 1G}
  - {between: [core1, east2], traffic: 500M}
  - {between: [core2, east2], traffic: 500M}
  - {between: [east1, east2], metric: 10}

policy:
  headroom: 20%
  compare: ["link_load:host_load=2", "host_load:stretch=2", "reliability:stretch=3"]
