#!/busybox sh
# shellcheck shell=sh
# A guest's first process. Its root is a directory of the host, read-only, under
# a layer of RAM; the host's test shares /share with it. /share/at-boot.sh runs
# first. With systemd=1, systemd boots.
set -e
/busybox mkdir -p /bin /host /layer /guest
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done

share="trans=virtio,version=9p2000.L,msize=262144"
mount -t 9p -o "$share,ro,cache=loose" host /host
mount -t tmpfs tmpfs /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work overlay /guest

cd /guest
mkdir -p share zsram usr/lib/modules etc/systemd/system
mount -t 9p -o "$share" share share
mount -t 9p -o "$share,ro,cache=loose" build zsram
mount -t 9p -o "$share,ro,cache=loose" modules usr/lib/modules
mount -t proc proc proc
mount -t sysfs sysfs sys
mount -t devtmpfs devtmpfs dev
mkdir dev/shm
ln -s /proc/self/fd dev/fd
for place in run tmp mnt dev/shm; do mount -t tmpfs -o size=2G tmpfs $place; done
mount -t ramfs ramfs etc/systemd/system
printf '127.0.0.1 localhost\n::1 localhost\n' >etc/hosts
: >etc/fstab
rm -f .dockerenv
cp /busybox busybox

# Runs each script that the test names on the serial port in agent=.
ln -s "/dev/${agent:?}" agent-port
cat >agent <<'END'
#!/busybox sh
export PATH=/zsram:/zsram/tests:/usr/local/bin:/usr/sbin:/usr/bin HOME=/root
exec </agent-port >/agent-port
/busybox stty raw -echo
/busybox ip link set lo up
echo ready
while read -r name; do
	bash -e "/share/$name.sh" </dev/null >"/share/$name.out" 2>&1
	echo $?
done
END
chmod +x agent
PATH=/usr/local/bin:/usr/sbin:/usr/bin /bin/chroot . /bin/bash -e /share/at-boot.sh

if [ -n "${systemd:-}" ]; then
	printf '[Unit]\nIgnoreOnIsolate=yes\n[Service]\nExecStart=/agent\n' \
		>etc/systemd/system/agent.service
	printf '[Unit]\nRequires=basic.target agent.service\nAfter=basic.target\n' \
		>etc/systemd/system/guest.target
	exec switch_root . /usr/lib/systemd/systemd --unit=guest.target
fi
exec switch_root . /agent
