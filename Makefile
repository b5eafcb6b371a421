.PHONY: demo build test bench paper fuzz deb static test-hwsim test-debian test-arm test-install test-released

# A simulated round of 11 honest nodes and 20 Sybils.
demo: build
	@"$${CARGO_TARGET_DIR:-target}/release/masond" simulate

build:
	@scripts/need gcc libc6-dev libpcap-dev
	@cargo build --release --locked

# A test that lacks a tool or a privilege is skipped, and counted at the end. TESTS picks some by
# name. With TEST_AS=nobody, root builds them and that user runs them.
test:
	@scripts/need gcc libc6-dev libpcap-dev
	@scripts/test $(TESTS)

# Every figure of speed, memory and airtime in the docs.
bench:
	@scripts/need gcc libc6-dev libpcap-dev python3-numpy
	cargo bench --locked --no-fail-fast --bench '*'

# Each fuzz target, for this long. Sanitizers need a nightly compiler, and safe Rust needs none.
# Inputs are long from the start, or the slow state machine would never get past a few bytes.
FUZZ_SECONDS = 180
fuzz:
	@scripts/need g++ libpcap-dev
	@command -v cargo-fuzz >/dev/null || { echo "Installing cargo-fuzz" >&2; cargo install cargo-fuzz; }
	for target in $$(cargo fuzz list --fuzz-dir fuzz/.package); do \
		cargo fuzz run --fuzz-dir fuzz/.package --sanitizer none "$$target" -- \
			-max_total_time=$(FUZZ_SECONDS) -len_control=0 || exit; \
	done

# A Debian package, in target/debian. ARCH=arm64 or ARCH=armhf makes one for a Raspberry Pi.
deb:
	@scripts/need gcc libc6-dev libpcap-dev dpkg-dev
	@packaging/deb $(ARCH)

# One file for 64-bit ARM that needs no library, as OpenWrt does, in target/static.
static:
	packaging/static

# Rounds, setup, doctor and the systemd unit on the real 802.11 stack, in a virtual machine.
# TESTS picks some by name.
test-hwsim:
	@scripts/need libpcap-dev qemu-system-x86 cpio iproute2 iw jq systemd util-linux wireguard-tools wpasupplicant xz-utils
	@command -v busybox >/dev/null || scripts/need busybox-static
	tests/radio/hwsim/boot $(TESTS)

# From installing the package to a round, on a whole Debian system with NetworkManager, in a
# virtual machine. ARCH is arm64, armhf or amd64.
test-debian:
	@scripts/need libpcap-dev dpkg-dev cpio e2fsprogs jq xz-utils
	tests/radio/debian/boot $(or $(ARCH),arm64)

# The tests that need no radio under qemu-user, for ARCH or else both. QUICK=1 runs only a few.
test-arm:
	@scripts/need libpcap-dev jq
	for arch in $(or $(ARCH),arm64 armhf); do scripts/test-arm $$arch $(if $(QUICK),quick) || exit; done

# A round run by the packaged binary, and by the one that `cargo install --git` builds.
test-install:
	@scripts/need libpcap-dev dpkg-dev lintian man-db systemd
	packaging/check deb
	packaging/check cargo

# Rounds between nodes of each release and ours.
test-released:
	@scripts/need gcc libc6-dev libpcap-dev git
	scripts/test-released

# The paper's analytic results, which docs/design/measurements.md sums up.
paper:
	@scripts/need libpcap-dev
	cargo run --release --example paper
