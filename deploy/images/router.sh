# What every router image has: an init, a shell, and an operator's usual tools.
packages="base-passwd bash bsdutils coreutils dash findutils grep iproute2
	iputils-ping libgcc-s1 mawk ncurses-base netbase nftables procps sed tini util-linux"
programs="[ awk basename bash bridge cat chgrp chmod chown cp cut dash date dd df dirname du
	echo env expr false find flock grep head id install ip kill ln logger ls mawk mkdir
	mkfifo mktemp more mv nft nice nohup ping printf ps readlink rm rmdir sed seq
	setsid sh sha256sum sleep sort ss stat stty sync sysctl tail tee test timeout tini
	touch tr true tty uname uniq wc whoami xargs"

# add_account NAME ID adds a system user and its group.
add_account() {
	echo "$1:x:$2:$2::/nonexistent:/bin/false" >>etc/passwd
	echo "$1:x:$2:" >>etc/group
}

begin_router() {
	cp usr/share/base-passwd/passwd.master etc/passwd
	cp usr/share/base-passwd/group.master etc/group
	printf '127.0.0.1 localhost\n::1 localhost\n' >etc/hosts
	ln -s mawk usr/bin/awk
}

# finish_router NAME... trims the root. The names are the daemon's own folders
# under etc, usr/lib and usr/share.
finish_router() {
	keep_only . bin dev etc lib lib64 proc root run sbin sys tmp usr var
	keep_only dev
	keep_only run
	keep_only var
	keep_only etc group hosts os-release passwd protocols services "$@"
	keep_only usr bin lib lib64 sbin share
	keep_only usr/lib os-release x86_64-linux-gnu "$@"
	keep_only usr/share iproute2 terminfo "$@"
	rm -rf "$libdir/gconv" "$libdir"/engines-* "$libdir"/ossl-* "$libdir"/perl* \
		"$libdir/systemd" "$libdir/krb5" "$libdir/tc"
	mkdir -p var/lib var/log
	mkdir -m 1777 var/tmp
	ln -s ../run var/run
	keep_programs
	keep_libraries
}
