# The guest's first process. It does what systemd would have done, runs the jobs
# with their output on the second serial port, and turns the guest off.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
export VROOM_CACHE=/payload/cache VROOM_TEST_BINARY=/payload/vroom VROOM_TEST_REPORTS=/tmp/reports

mkdir -p /dev/shm /dev/pts /run /tmp/reports /var/tmp
mount -t tmpfs shm /dev/shm
mount -t tmpfs run /run
mount -t tmpfs tmp /var/tmp
mount -t devpts devpts /dev/pts
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --make-rshared /
ln -s /proc/self/fd /dev/fd
ip link set lo up
# No other module is loaded by hand: on a real host none is.
modprobe tun

exec >/dev/ttyS1 2>&1
stty raw <&1
while read -r dir pattern; do
	echo "@@ begin $dir"
	(cd "/payload/$dir" && exec ./tests -test.v=test2json -test.run "$pattern" </dev/null)
	status=$?
	tail -v -n 25 /tmp/reports/*/*.log 2>/dev/null
	rm -rf /tmp/reports/*
	echo "@@ end $dir $status"
done </payload/jobs

# This waits for the port to drain.
stty raw <&1
echo o >/proc/sysrq-trigger
sleep 60
