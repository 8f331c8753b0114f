# build.sh lays the files out under root/.
name: vroom
version: ${VERSION}
arch: amd64
section: net
priority: optional
maintainer: The vroom project <vroom@localhost>
homepage: https://github.com/vroom-net/vroom
license: Apache-2.0
description: |
  live migration of FRR and BIRD routers
  vroom moves a running router from one Linux host to another. Its neighbours
  see no lost packet, no session reset and no routing update.

  Routers and their forwarding go on when this package is upgraded or removed.
# util-linux and init-system-helpers are needed too, and are essential.
depends:
  # Labs configure their nodes with ip.
  - iproute2
  # It builds the router images, and CRIU where the host's own does not work.
  - mmdebstrap
  - debian-archive-keyring
recommends:
  - ca-certificates
  - iputils-ping
suggests:
  - criu
contents:
  - {src: root/usr, dst: /usr, type: tree}
  - {dst: /etc/vroom, type: dir}
  - {src: root/etc/vroom/*, dst: /etc/vroom/, type: config|noreplace}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
