# FRR, with every daemon that Debian ships.
. "$recipes/router.sh"
packages="$packages frr libpam-modules"
programs="$programs vtysh"

customize() {
	begin_router
	add_account frr 101
	# The daemons refuse a user outside frrvty, and a host without
	# CAP_SYS_RESOURCE can checkpoint them only if they run as root.
	echo 'frrvty:x:102:frr,root' >>etc/group
	keep_only etc/pam.d frr
	# Whoever can run vtysh here has been let in by the agent.
	printf '%s required pam_permit.so\n' auth account >etc/pam.d/frr
	: >etc/pam.d/other
	keep_only "$libdir/security" pam_permit.so
	finish_router frr pam.d
	install -d -o 101 -g 101 var/lib/frr var/log/frr
	chown -R 101:101 etc/frr
	chmod 640 etc/frr/*
	chroot . /usr/lib/frr/zebra --version >/dev/null
	chroot . /usr/bin/vtysh --dryrun --inputfile /etc/frr/vtysh.conf
}
