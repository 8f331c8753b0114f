#!/bin/sh -e
# address.sh INTERFACE ADDRESS [GATEWAY]
ip address add "$2/$PREFIX_LENGTH" dev "$1"
[ -z "$3" ] || ip route add default via "$3"
