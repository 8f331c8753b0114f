#!/bin/sh
# Builds a guest: FOLDER/vmlinuz, and FOLDER/root.ext4 with its modules and the
# programs that tests run.
#
#     build.sh guest-SUITE FOLDER MIRROR DOWNLOADS
set -eu
umask 022

suite=${1#guest-} folder=$2 mirror=$3 root=$2.root
export DOWNLOADS="$4"
mkdir -p "$folder" "$DOWNLOADS"

# The cloud kernel finds an ext4 root on NVMe without an initramfs.
packages="linux-image-cloud-amd64 kmod liblzma5 base-files dash coreutils grep sed mawk
	util-linux mount procps iproute2 iputils-ping ethtool nftables"

# shellcheck disable=SC2016,SC2086
mmdebstrap --mode=root --variant=extract --architectures=amd64 \
	--include="$(echo $packages)" \
	--skip=download/empty,essential/unlink,check/canmount \
	--aptopt='Acquire::Languages "none"' \
	--setup-hook='mkdir -p "$1/var/cache/apt/archives" && cp -al "$DOWNLOADS/." "$1/var/cache/apt/archives"' \
	--extract-hook='cp -aln "$1"/var/cache/apt/archives/*.deb "$DOWNLOADS"' \
	"$suite" "$root" "$mirror"

cd "$root"
release=$(ls lib/modules)
mv "boot/vmlinuz-$release" "$folder/vmlinuz"
rm -rf var/cache/apt var/lib/apt etc/apt usr/share/doc usr/share/locale usr/share/man
chroot . /sbin/depmod "$release"
ln -s mawk usr/bin/awk
echo 'root:x:0:0::/root:/bin/sh' >etc/passwd
mkdir payload
cat >boot/init <<'END'
#!/bin/sh
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
/sbin/modprobe -a virtio_pci virtio_blk
mount -o ro /dev/vda /payload
exec sh /payload/init.sh
END
chmod +x boot/init
mke2fs -q -t ext4 -O ^has_journal -d . "$folder/root.ext4" 2G
