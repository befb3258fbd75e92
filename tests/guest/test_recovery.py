"""The store's recovery, where it needs a disk or a kernel of the test's own."""
import pytest

from support.guest import Guest


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.1", "6.12", "newest"])
def test_recovery_on_a_disk_and_under_tight_limits(kernel):
    with Guest(kernel, mib=512, cpus=1, spare_mib=8) as guest:
        guest.run("""
            cd /tmp; /zsram/tests/unit-recover

            # Too little for twice the RAM, but enough for the device.
            sysctl -q kernel.shmmax=$((128 << 20)) vm.overcommit_memory=2
            KILLS="201 50" BACKING=/dev/vdb \
                /zsram/tests/unit-crash 'random_deaths*'
            [ $(wc -l < /proc/sysvipc/shm) = 1 ]
        """, 900)
