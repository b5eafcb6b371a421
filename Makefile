.PHONY: deb test-hwsim test-install

# A Debian package, in target/debian.
deb:
	@scripts/need libpcap-dev dpkg-dev
	packaging/deb

# Rounds, setup, doctor and the systemd unit on the real 802.11 stack, in a virtual machine.
test-hwsim:
	@scripts/need libpcap-dev qemu-system-x86 cpio iw jq systemd wpasupplicant xz-utils
	@command -v busybox >/dev/null || scripts/need busybox-static
	tests/radio/hwsim/boot

# A round run by the packaged binary, and by the one that `cargo install --git` builds.
test-install:
	@scripts/need libpcap-dev dpkg-dev man-db systemd
	packaging/check deb
	packaging/check cargo

# The tables of docs/paper.md.
.PHONY: paper
paper:
	@scripts/need libpcap-dev
	cargo run --release --example paper
