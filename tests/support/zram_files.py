"""Files of zram's tools, and what each is to become."""

# The text; the settings; the size in MiB, from the RAM in MiB; a warning.
GENERATOR = {
    "an empty section": (
        "[zram0]\n", {"size": "min(50%, 4G)"}, lambda ram: min(ram / 2, 4096),
        None),
    "a codec that zsram lacks": (
        "[zram0]\nzram-size = ram * 3/8\n"
        "compression-algorithm = lzo-rle zstd(level=9) (type=idle)\n",
        {"size": "37.5%", "cold-algorithm": "zstd:9"}, lambda ram: ram * 3 / 8,
        "line 3: zsram has no codec lzo-rle"),
    "a weak codec for idle data": (
        "[zram0]\ncompression-algorithm = zstd lz4 (type=huge)\n",
        {"size": "min(50%, 4G)", "algorithm": "zstd"},
        lambda ram: min(ram / 2, 4096), "lz4 packs worse"),
    "a weak codec for all data": (
        "[zram0]\ncompression-algorithm = lz4(level=9)\n",
        {"size": "min(50%, 4G)", "algorithm": "lz4:9"},
        lambda ram: min(ram / 2, 4096), "lz4:9 packs worse"),
    "a cap on all of RAM": (
        "# As shipped\n[zram0]\nzram-size = min(ram, 8192)\n"
        "compression-algorithm=zstd\nswap-priority = 32767\n",
        {"size": "min(100%, 8G)", "algorithm": "zstd",
         "swap-priority": "32767"}, lambda ram: min(ram, 8192), None),
    "a floor and a cap, halved": (
        "[zram0]\nzram-size = max(min(ram, 16 * 1024, 2^15), 1024) / 2",
        {"size": "max(min(50%, 8G), 512M)"},
        lambda ram: max(min(ram, 16384), 1024) / 2, None),
    "a suffix is decimal": (
        "[zram0]\nzram-size = 1.5k\n", {"size": "1500M"}, lambda ram: 1500,
        None),
    "a third": (
        "[zram0]\nzram-size=ram - 2*ram/3\n", {"size": "33.333333%"},
        lambda ram: ram / 3, None),
    "a rule for this machine only": (
        "[zram0]\nzram-size = min(ram, 128) + max(ram - 128, 0) / 2\n", {},
        lambda ram: 128 + (ram - 128) / 2, "only for this machine"),
    "a comparison": (
        "[zram0]\nzram-size = (ram < 64) * 10 + (ram >= 64 && 300)\n",
        {"size": "300M"}, lambda ram: 300, "only for this machine"),
    "the remainder binds tightly": (
        "[zram0]\nzram-size = 100 * 7 % 4 - -2^2 + round(16, 70)\n",
        {"size": "360M"}, lambda ram: 360, None),
    "the obsolete keys win": (
        "[zram0]\nzram-fraction = 0.25\nmax-zram-size = 64\nzram-size = 999\n",
        {"size": "min(25%, 64M)"}, lambda ram: min(ram / 4, 64), None),
    "a fraction alone has no cap": (
        "[zram0]\nzram-fraction = 40\n", {"size": "4000%"},
        lambda ram: ram * 40, None),
    "a RAM disk": (
        "[zram0]\nzram-size = 200\nmount-point = /var/tmp/a b\n"
        "fs-type = ext4\noptions = noatime,nodev\nswap-priority = 5\n",
        {"size": "200M", "mount": "/var/tmp/a b", "fs-type": "ext4",
         "mount-options": "noatime,nodev"}, lambda ram: 200, None),
    "a limit, and one on the machine": (
        "[zram0]\nhost-memory-limit = 99999999\nzram-size = ram\n"
        "zram-resident-limit = ram / 4\n", {"size": "100%", "mem-limit": "25%"},
        lambda ram: ram, "line 2: host-memory-limit is left out"),
    "the last value wins": (
        "[zram0]\nzram-size = 1\n[zram1]\nzram-size = 0\n"
        "[zram0]\nzram-size = 96\nswap-priority = -1\n",
        {"size": "96M", "swap-priority": "0"}, lambda ram: 96, "not -1"),
    "a misspelt key": (
        "; old\n[zram0]\nzram_size = 100\n", {"size": "min(50%, 4G)"},
        lambda ram: min(ram / 2, 4096), "line 3: zram_size is left out"),
    "quotes and Windows line ends": (
        '[zram0]\r\n\tzram-size = "ram / 8"\r\noptions = discard,pri=7\r\n',
        {"size": "12.5%", "swap-priority": "7"}, lambda ram: ram / 8, None),
}

ZRAMSWAP = {
    "only comments": (
        "#ALGO=lz4\n\n# SIZE=1\n", {"size": "256M"}, lambda ram: 256, None),
    "a percentage wins": (
        "PERCENT=35\nSIZE=900\n", {"size": "35%"}, lambda ram: ram * 0.35,
        None),
    "more than RAM": (
        "export ALGO='zstd' # best\nPERCENT=\"150\"; PRIORITY=5",
        {"size": "150%", "algorithm": "zstd", "swap-priority": "5"},
        lambda ram: ram * 1.5, None),
    "arithmetic": (
        "GIB=2\nPERCENT=\nSIZE=$((${GIB} * 1024 / 3))\n",
        {"size": "682M"}, lambda ram: 682, None),
    "an older file": (
        "ALLOCATION=512\nPERCENTAGE=10\n", {"size": "256M"}, lambda ram: 256,
        "PERCENTAGE is left out"),
}
