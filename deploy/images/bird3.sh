# BIRD 3.
. "$recipes/router.sh"
packages="$packages bird3"
programs="$programs bird birdc birdcl"

customize() {
	begin_router
	add_account bird 101
	finish_router
	mkdir etc/bird
	chroot . /usr/sbin/bird --version 2>/dev/null
}
