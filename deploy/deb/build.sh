#!/bin/sh
# Writes the Debian package of a binary to FOLDER.
#
#     build.sh NFPM BINARY FOLDER
set -eu
umask 022

mkdir -p "$3"
nfpm=$(realpath "$1") vroom=$(realpath "$2") folder=$(realpath "$3")
top=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The binary holds these modules, and their licences ask to go with it.
copyright() {
	cat LICENSE
	go version -m "$vroom" | awk '$1 == "dep" { print $2 }' | xargs go list -m -f '{{.Path}} {{.Dir}}' |
		{ echo "Go $(go env GOROOT)" && cat; } | while read -r module dir; do
		printf '\n==== %s ====\n\n' "$module"
		find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | xargs -r -d '\n' cat
	done
}

cd "$top"
deploy/install.sh install "$work/root" /usr "$vroom"
gzip -9n "$work"/root/usr/share/man/man1/*
copyright >"$work/root/usr/share/doc/vroom/copyright"
cp deploy/deb/* "$work"

VERSION=$("$vroom" version | sed 's/^vroom v\{0,1\}\([^,]*\),.*/\1/')
[ "$VERSION" != '(devel)' ] || VERSION=0.0.0-devel
export VERSION
cd "$work"
"$nfpm" package --packager deb --target "$folder"
