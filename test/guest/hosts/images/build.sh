#!/bin/sh
# Builds a Debian 13 server: FOLDER/vmlinuz, and FOLDER/root.ext4 with systemd,
# udev, apt, ssh, what the package depends on, and FRR for a neighbour.
#
#     build.sh NAME FOLDER MIRROR DOWNLOADS
set -eu
umask 022

folder=$2 mirror=$3 root=$2.root
# The cloud kernel finds an ext4 root on NVMe without an initramfs.
export DOWNLOADS="$4" INITRD=No
mkdir -p "$folder" "$DOWNLOADS"

packages="linux-image-cloud-amd64 systemd-sysv udev kmod procps openssh-server
	iproute2 iputils-ping mmdebstrap criu frr"

# shellcheck disable=SC2016,SC2086
mmdebstrap --mode=root --variant=apt --architectures=amd64 \
	--include="$(echo $packages)" --skip=download/empty \
	--aptopt='Acquire::Languages "none"' \
	--setup-hook='mkdir -p "$1/var/cache/apt/archives" && cp -al "$DOWNLOADS/." "$1/var/cache/apt/archives"' \
	--customize-hook='mkdir -p "$1/root/.ssh" && chroot "$1" ssh-keygen -q -t ed25519 -N "" -f /root/.ssh/id_ed25519' \
	--customize-hook='chroot "$1" systemctl disable frr.service getty@tty1.service' \
	--customize-hook='chroot "$1" systemctl mask serial-getty@.service getty-static.service timers.target' \
	--customize-hook='chroot "$1" systemd-hwdb update' \
	trixie "$root" "$mirror"

cd "$root"
mv boot/vmlinuz-* "$folder/vmlinuz"
# The kernel's command line names each host. All have the same keys.
rm etc/hostname
: >etc/resolv.conf
printf '127.0.0.1 localhost\n192.0.2.1 h1\n192.0.2.2 h2\n' >etc/hosts
cp root/.ssh/id_ed25519.pub root/.ssh/authorized_keys
echo "* $(cat etc/ssh/ssh_host_ed25519_key.pub)" >root/.ssh/known_hosts
touch etc/.updated var/.updated

mkdir payload
echo '/dev/vda /payload ext4 ro 0 0' >etc/fstab
cat >etc/systemd/system/valet.service <<'END'
[Unit]
RequiresMountsFor=/payload
Requires=dev-virtio\x2dports-valet.device
After=dev-virtio\x2dports-valet.device

[Service]
ExecStart=/payload/valet
User=root
StandardError=journal+console
END
ln -s ../valet.service etc/systemd/system/multi-user.target.wants/
mke2fs -q -t ext4 -O ^has_journal -d . "$folder/root.ext4" 3G
