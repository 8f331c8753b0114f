#!/bin/sh
# Puts vroom's files in their places, for "make install" and for the package.
#
#     install.sh install DESTDIR PREFIX BINARY
#     install.sh uninstall DESTDIR PREFIX
#
# Neither touches a router, the state, or a configuration that is there already.
set -eu
umask 022

top=$(dirname "$0")/..
destdir=$2 prefix=${3%/}
to=$destdir$prefix
bash=share/bash-completion/completions/vroom
fish=share/fish/vendor_completions.d/vroom.fish
zsh=share/zsh/site-functions/_vroom
# Debian's zsh looks elsewhere under /usr.
[ "$prefix" != /usr ] || zsh=share/zsh/vendor-completions/_vroom

case $3 in
/*) ;;
*) echo "PREFIX must be an absolute path, not \"$3\"" >&2 && exit 2 ;;
esac

# put FILE writes its input there. It replaces the file, which may be running.
put() { install -D -m "${2-644}" /dev/stdin "$1"; }

under_systemd() { [ -z "$destdir" ] && [ -d /run/systemd/system ] && [ "$(id -u)" = 0 ]; }

remove_documents() { rm -rf "$to/share/vroom" "$to/share/doc/vroom" "$to"/share/man/man1/vroom.1 "$to"/share/man/man1/vroom-*.1; }

install_files() {
	vroom=$1
	put "$to/bin/vroom" 755 <"$vroom"
	for file in "$top"/deploy/systemd/*; do
		case $file in
		*.service) folder=system ;;
		*) folder=network ;;
		esac
		sed "s|@PREFIX@|$prefix|" "$file" | put "$to/lib/systemd/$folder/${file##*/}"
	done
	for completion in "bash $bash" "zsh $zsh" "fish $fish"; do
		script=$("$vroom" completion "${completion% *}")
		printf '%s\n' "$script" | put "$to/${completion#* }"
	done

	remove_documents
	"$vroom" man "$to/share/man/man1"
	install -D -m 644 -t "$to/share/doc/vroom" "$top/README.md"
	cp -R --no-preserve=mode "$top/docs" "$to/share/doc/vroom"
	install -D -m 644 -t "$to/share/vroom/examples" "$top"/deploy/etc/*
	install -D -m 644 -t "$to/share/vroom/prometheus" "$top"/deploy/prometheus/*
	for name in $("$vroom" schema | awk 'NR > 1 { print $1 }'); do
		schema=$("$vroom" schema "$name")
		printf '%s\n' "$schema" | put "$to/share/vroom/schemas/$name.json"
	done

	for file in "$top"/deploy/etc/*; do
		config=$destdir/etc/vroom/${file##*/}
		if [ -z "$destdir" ] && [ "$(id -u)" != 0 ]; then
			echo "Not root, so $config is not written; there is one in $to/share/vroom/examples." >&2
		elif [ ! -e "$config" ]; then
			put "$config" <"$file"
		fi
	done
	if under_systemd; then
		systemctl daemon-reload
		for file in "$top"/deploy/systemd/*.service; do
			! is_ours "${file##*/}" || systemctl try-restart "${file##*/}"
		done
	fi
}

# is_ours UNIT says whether systemd has the unit from this prefix, and not, say,
# from the package.
is_ours() { [ "$(systemctl show -P FragmentPath "$1")" -ef "$to/lib/systemd/system/$1" ]; }

uninstall_files() {
	for file in "$top"/deploy/systemd/*; do
		name=${file##*/}
		if under_systemd && is_ours "$name"; then
			systemctl disable --now "$name"
		fi
		rm -f "$to/lib/systemd/system/$name" "$to/lib/systemd/network/$name"
	done
	rm -f "$to/bin/vroom" "$to/$bash" "$to/$zsh" "$to/$fish"
	remove_documents
	! under_systemd || systemctl daemon-reload
	echo "Routers run on. $destdir/etc/vroom, /var/lib/vroom and /var/cache/vroom are kept." >&2
}

case $1 in
install) install_files "$4" ;;
uninstall) uninstall_files ;;
*) echo "usage: $0 install|uninstall DESTDIR PREFIX [BINARY]" >&2 && exit 2 ;;
esac
