# When to pack routers onto fewer hosts; see scheduler.md in the manual. Give a
# timetable, a load or both, and power. List the hosts in /etc/vroom/config.yaml.
# Then run "systemctl enable --now vroom-scheduler". To use an inventory, put
# VROOM_INVENTORY=FILE in /etc/default/vroom-scheduler.
version: 1

# Consolidate at these times. The zone is by default the inventory's.
#timezone: America/Chicago
#timetable:
#  - {from: "23:00", to: "06:00", days: [mon-fri]}

# Consolidate by the traffic that all routers together receive.
#load: {consolidate_below: 2G, spread_above: 4G}

# How hosts are switched off and on: by redfish or by command.
#power:
#  redfish: {url: "https://bmc-{host}.example.net", username: vroom, password_file: bmc.password}
#  timeout: 10m

# The rest are the defaults.

# How long before the timetable's end the hosts are woken.
#wake_ahead: 15m

# Where routers go afterwards: home, or wherever rebalance puts them.
#spread: home

# How long traffic must stay low before it counts, and the wait after a failure.
#hold: 15m

# How often it looks at the fleet.
#interval: 1m
