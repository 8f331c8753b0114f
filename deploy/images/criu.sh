# CRIU with its own loader and libraries, for hosts whose CRIU is too old for
# their kernel.
packages="criu libgcc-s1"
programs=criu

customize() {
	keep_only . lib lib64 usr
	keep_only usr bin lib lib64 sbin
	keep_only usr/lib x86_64-linux-gnu
	find "$libdir" -mindepth 1 -maxdepth 1 -type d -exec rm -r {} +
	keep_programs
	keep_libraries
	# The loader is run from outside the root, where an absolute link would
	# lead to the host's.
	ln -sf "../${libdir#usr/}/ld-linux-x86-64.so.2" usr/lib64/
	chroot . /usr/sbin/criu --version >/dev/null
}
