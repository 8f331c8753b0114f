#!/bin/sh
# Builds the least that is Debian: its required packages, and apt.
#
#     build.sh clean-SUITE ROOT MIRROR DOWNLOADS
exec mmdebstrap --mode=root --variant=minbase --architectures=amd64 "${1#clean-}" "$2" "$3"
