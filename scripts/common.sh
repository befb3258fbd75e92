# What the scripts share: the packages that each needs, and the build.
# shellcheck shell=bash disable=SC2034
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PATH:/usr/sbin:/sbin PYTHONDONTWRITEBYTECODE=1

to_run=(
	gcc libc6-dev meson ninja-build pkg-config clang bpftool scdoc
	nbdkit nbdkit-plugin-dev libnbd-dev libnbd-bin liblz4-dev libzstd-dev
	libconfig-dev libxxhash-dev libsmartcols-dev libjson-c-dev
	libncurses-dev libbpf-dev libnl-genl-3-dev libmount-dev libsystemd-dev
	liburing-dev liblzma-dev nettle-dev
)
to_bench=(
	"${to_run[@]}" libcmocka-dev python3 python3-libnbd perl sqlite3
	qemu-system-x86 busybox-static cpio kmod nbd-client procps
	libjemalloc2 libmimalloc2.0 e2fsprogs xfsprogs rsync
)
to_test=(
	"${to_bench[@]}" python3-pytest python3-pytest-xdist clang-format
	clang-tidy libclang-rt-dev llvm shellcheck flake8 gcovr git qemu-utils
	qemu-block-extra socat tmux iproute2 util-linux-extra acl attr
	dmsetup fdisk systemd udev build-essential debhelper lintian man-db
	fio qemu-system-arm gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	qemu-system-ppc gcc-powerpc64le-linux-gnu libc6-dev-ppc64el-cross mmdebstrap
	gcc-i686-linux-gnu libc6-dev-i386-cross btrfs-progs
)

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# What to_run and kmod are called elsewhere.
on_fedora=(
	gcc meson ninja-build pkgconf-pkg-config clang bpftool scdoc
	nbdkit-server nbdkit-devel libnbd libnbd-devel lz4-devel libzstd-devel
	libconfig-devel xxhash-devel libsmartcols-devel json-c-devel
	ncurses-devel libbpf-devel libnl3-devel libmount-devel systemd-devel
	liburing-devel xz-devel nettle-devel diffutils kmod
)
on_arch=(
	gcc meson ninja pkgconf clang bpf scdoc libnbd lz4 zstd libconfig
	xxhash util-linux-libs json-c ncurses libbpf libnl systemd-libs liburing xz
	nettle diffutils kmod
)

# With no apt, nothing is installed: what is missing is named.
check_without_apt() {
	local name missing=()

	for name in cc meson ninja pkg-config nbdkit nbdcopy; do
		command -v $name >/dev/null || missing+=("$name")
	done
	for name in nbdkit libnbd liblz4 libzstd liblzma libconfig libxxhash \
		smartcols json-c ncursesw libnl-genl-3.0 mount libsystemd nettle; do
		pkg-config --exists $name 2>/dev/null || missing+=("$name.pc")
	done
	[ ${#missing[@]} = 0 ] && return
	printf '%s\n' "This machine lacks: ${missing[*]}" \
		"On Fedora: sudo dnf install ${on_fedora[*]}" \
		"On Arch:   sudo pacman -S --needed ${on_arch[*]}" \
		"           and nbdkit from the AUR" \
		"Elsewhere, the packages that Debian calls: $*" >&2
	exit 1
}

need() {
	local package missing=()

	if ! command -v apt-get >/dev/null; then
		check_without_apt "$@"
		return
	fi
	for package; do
		dpkg-query -Wf '${Status}' "$package" 2>/dev/null |
			grep -q 'ok installed' || missing+=("$package")
	done
	[ ${#missing[@]} = 0 ] && return
	echo "Installing ${missing[*]}" >&2
	as_root apt-get -qq update
	as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get -qq install --no-install-recommends "${missing[@]}" >/dev/null
}

# build DIRECTORY [MESON OPTION...]: quiet, unless it fails.
build() {
	local again=() log

	[ -e "$1/build.ninja" ] && again=(--reconfigure)
	log=$(meson setup "${again[@]}" "$@" 2>&1 && meson compile -C "$1" 2>&1) || {
		echo "$log" >&2
		return 1
	}
}
