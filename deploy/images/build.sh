#!/bin/sh
# Builds a Debian 13 root file system from a recipe beside this script.
#
#     build.sh RECIPE ROOT MIRROR DOWNLOADS
#
# A recipe sets $packages and $programs (what stays of bin and sbin) and defines
# customize, which runs in ROOT. Packages are only extracted, which is several
# times faster than installing them and records nothing of this machine, so
# customize stands in for their maintainer scripts.
set -eu
umask 022
export LC_ALL=C

recipes=$(cd "$(dirname "$0")" && pwd)
root=$2 mirror=$3 downloads=$4
libdir=usr/lib/x86_64-linux-gnu
packages= programs=

extract() {
	# shellcheck disable=SC2016,SC2086
	mmdebstrap --mode=root --variant=extract --architectures=amd64 \
		--include="$(echo base-files $packages)" \
		--skip=download/empty,essential/unlink,check/canmount \
		--aptopt='Acquire::Languages "none"' \
		--setup-hook='mkdir -p "$1/var/cache/apt/archives" && cp -al "$DOWNLOADS/." "$1/var/cache/apt/archives"' \
		--extract-hook='cp -aln "$1"/var/cache/apt/archives/*.deb "$DOWNLOADS"' \
		trixie "$root" "$mirror"
}

keep_programs() {
	mkdir -p kept/usr/bin kept/usr/sbin
	for name in $programs; do
		path=usr/bin/$name
		[ -e "$path" ] || path=usr/sbin/$name
		cp -a "$path" "kept/$path"
	done
	rm -r usr/bin usr/sbin
	mv kept/usr/bin kept/usr/sbin usr/
	rm -r kept
}

# Removes the libraries that nothing left is linked to. glibc opens libgcc_s by
# name when a thread exits.
keep_libraries() {
	{
		find usr/bin usr/sbin usr/lib -type f ! -regex "$libdir/[^/]*" \( -perm -u+x -o -name '*.so' \) |
			while read -r file; do
				chroot . "/$libdir/ld-linux-x86-64.so.2" --list "/$file" 2>/dev/null || true
			done | sed -n 's|.* => .*/\([^/ ]*\) (.*|\1|p'
		echo ld-linux-x86-64.so.2
		echo libgcc_s.so.1
	} | sort -u | while read -r name; do
		echo "$name"
		basename "$(readlink -f "$libdir/$name")"
	done >needed
	find "$libdir" -maxdepth 1 ! -type d -printf '%f\n' | grep -vxFf needed | (cd "$libdir" && xargs rm -f)
	rm needed
}

# keep_only DIR NAME... empties DIR but for the names.
keep_only() {
	dir=$1
	shift
	for entry in "$dir"/* "$dir"/.[!.]*; do
		case " $* " in
		*" ${entry##*/} "*) ;;
		*) rm -rf "$entry" ;;
		esac
	done
}

# shellcheck disable=SC1090
. "$recipes/$1.sh"
export DOWNLOADS="$downloads"
mkdir -p "$downloads"
extract
cd "$root"
customize
# The same packages then give the same digest, whenever they are built.
find . -exec touch -h -d @1754697600 {} +
